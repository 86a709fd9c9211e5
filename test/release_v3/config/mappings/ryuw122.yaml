# REYAX RYUW122. The module that moves must be in REYAX's anchor mode, and asks each fixed one.
#   +ANCHOR_RCV=FIX00001,2,HI,350 cm
type: std_msgs/msg/String
topic: serial
pattern: '\+ANCHOR_RCV=(?P<anchor>[^,]+),\d+,.*?,(?P<range>\d+) ?cm'
range: {unit: cm}
baud: 115200
poll: AT+ANCHOR_SEND={anchor},1,P
