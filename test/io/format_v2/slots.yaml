time: {field: 1, unit: ms}
anchor: [1A01, 0B02, 4C03]
range: {field: [2, 3, 4], unit: mm}
