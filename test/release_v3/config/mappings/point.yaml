# A Cartesian fix in the anchor's frame, on one topic for each anchor and tag.
type: geometry_msgs/msg/PointStamped
topic: anchor_{anchor}/target_{target}/point
time: header.stamp
x: point.x
y: point.y
z: point.z
