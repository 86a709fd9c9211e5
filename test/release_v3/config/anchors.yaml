# The five anchors of arXiv:2504.17890, in a room of 30 x 30 x 10 m. Each faces the centre.
# Copy this file to describe your own site.
#
#   anchor    Its id. Anchor '1' reports on anchor_1/measurements.
#   position  x, y and z in the world frame, in metres.
#   rpy_deg   Roll, pitch and yaw about the fixed axes, in degrees (`rpy` takes radians).
#             With all three zero, the anchor looks along the world's x axis and z is up.
#             A positive pitch looks down, and a positive yaw turns to the left.
anchors:
  # The four upper corners
  - {anchor: '1', position: [0, 0, 10], rpy_deg: [0, 13.262676, 45]}
  - {anchor: '2', position: [30, 0, 10], rpy_deg: [0, 13.262676, 135]}
  - {anchor: '3', position: [30, 30, 10], rpy_deg: [0, 13.262676, -135]}
  - {anchor: '4', position: [0, 30, 10], rpy_deg: [0, 13.262676, -45]}
  # On the floor, below the first
  - {anchor: '5', position: [0, 0, 0], rpy_deg: [0, -13.262676, 45]}
