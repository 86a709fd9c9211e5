time: 1
anchor: [1, 2]
target: [7, 7]
range: {field: [2, 3], unit: ms}
speed: 350
