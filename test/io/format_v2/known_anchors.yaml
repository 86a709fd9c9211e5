anchors:
  - {anchor: 1A01, position: [0, 0, 2.5], yaw: 0.75}
  - {anchor: 0B02, y: 0, z: 2.5}
  - {anchor: 4C03}
