# A range alone, on one topic for each anchor and tag.
type: sensor_msgs/msg/Range
topic: anchor_{anchor}/target_{target}/range
time: header.stamp
range: range
where: [range >= min_range, range <= max_range, range > -inf, range < inf]  # REP 117
