# NXP SR150 through PX4. The signs of the angles are unstated: check them with a tag to the left.
# Stock PX4 does not export this topic: see docs/drivers.md.
type: px4_msgs/msg/SensorUwb
topic: fmu/out/sensor_uwb
time: receipt  # `timestamp` is the host's time only while UXRCE_DDS_SYNCT is on
where: [status == 0]  # any other is a failed ranging
anchor: mac
target: mac_dest
range: distance
azimuth: {field: aoa_azimuth_dev, unit: deg}
elevation: {field: aoa_elevation_dev, unit: deg}
