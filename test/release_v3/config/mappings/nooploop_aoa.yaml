# Nooploop LinkTrack AOA, which has no elevation. The package's name differs among ports.
type: nlink_parser/msg/LinktrackAoaNodeframe0
topic: nlink_linktrack_aoa_nodeframe0
time: receipt  # only some ports have header.stamp
anchor: id
target: nodes[].id
range: nodes[].dis
azimuth:
  field: nodes[].angle
  unit: deg
