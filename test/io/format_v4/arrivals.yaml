time: {field: 1, unit: ms}
target: 2
anchor: [1A01, 0B02, 4C03, 9D04]
arrival: {field: [3, 4, 5, 6], unit: dw1000, base: 16, wrap: 2^40}
