# MRPT's landmark detections. Its pitch is positive downwards.
type: mrpt_msgs/msg/ObservationRangeBearing
topic: anchor_{anchor}/range_bearing
time: header.stamp
target: sensed_data[].id
ignore: [-1]  # not identified
range: sensed_data[].range
azimuth: sensed_data[].yaw
elevation:
  field: sensed_data[].pitch
  sign: -1
