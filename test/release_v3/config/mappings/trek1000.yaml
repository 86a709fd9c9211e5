# Decawave TREK1000: the mask of valid ranges, four ranges, two counters, the time, and tag:anchor.
#   mc 0f 00000dac 00001518 00001d43 00001b02 0001 01 00000064 t0:0
type: std_msgs/msg/String
topic: serial
pattern: '\bmc (?P<mask>\w\w) (?P<range>(?:\w{8} ){4})\w{4} \w\w (?P<time>\w{8}) [at](?P<target>\d+):\d'
anchor: [A0, A1, A2, A3]
range: {field: 'range[]', unit: mm, base: 16}
time: {unit: ms, base: 16}
mask: {field: mask, base: 16}
baud: 115200
