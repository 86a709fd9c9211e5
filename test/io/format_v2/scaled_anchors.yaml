anchors:
  - anchor: 1A01
    position: [0.5, 1.25, 2.5]
    range_offset: 0.125
    range_scale: 1.02
  - {anchor: 0B02, x: 8.0, y: -4.5, z: 3.0}
