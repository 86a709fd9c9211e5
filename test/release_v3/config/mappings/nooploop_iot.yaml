# Nooploop IOT. The signs of the angles are unstated, and the package's name differs among ports.
type: nlink_parser/msg/IotFrame0
topic: nlink_iot_frame0
time: receipt
anchor: uid
target: nodes[].uid
range: nodes[].dis
azimuth:
  field: nodes[].aoa_angle_horizontal
  unit: deg
elevation:
  field: nodes[].aoa_angle_vertical
  unit: deg
