# NXP SR150 through PX4. The signs of the angles are unstated: check them with a tag to the left.
type: px4_msgs/msg/SensorUwb
topic: fmu/out/sensor_uwb
time: receipt  # `timestamp` counts from boot
anchor: mac
target: mac_dest
range: distance
azimuth: {field: aoa_azimuth_dev, unit: deg}
elevation: {field: aoa_elevation_dev, unit: deg}
