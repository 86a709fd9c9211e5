zones:
  - {zone: 007, floor: 1, polygon: [[0, 0], [5, 0], [5, 7.5], [0, 7.5]]}
  - {zone: stair well, polygon: [[5, 0], [8, 0], [5, 3]]}
