# u-blox u-connectLocate: +UUDF:tag,RSSI,azimuth,elevation,-,channel,"anchor","text",ms,counter
# The azimuth is taken as positive to the right, as published data suggest.
type: std_msgs/msg/String
topic: serial
pattern: '\+UUDF:(?P<target>\w+),-?\d+,(?P<azimuth>-?\d+),(?P<elevation>-?\d+),-?\d+,\d+,"(?P<anchor>[^"]+)","[^"]*",(?P<time>\d+)'
time: {unit: ms, clock: anchor}  # each anchor counts from its own boot
azimuth: {unit: deg, sign: -1}
elevation: {unit: deg}
baud: 115200
