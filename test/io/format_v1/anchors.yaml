anchors:
  - anchor: 007
    position: [0.5, 1.25, 2.5]
    rpy: [0.1, 0.25, 0.75]
    range_offset: 0.125
    range_std: 0.2
    angle_std: 0.05
  - {anchor: =A1, x: 30.0, y: -4.5, z: 3.0, yaw_deg: -85.943669270}
