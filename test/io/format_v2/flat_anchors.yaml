anchors:
  - {anchor: 1A01, position: [0.5, 1.25], yaw: 0.75}
  - {anchor: 0B02, x: 8.0, y: -4.5}
