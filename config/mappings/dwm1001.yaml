# Qorvo DWM1001: what a tag's shell prints after `lec` or `les`. Each has, for every anchor, its
# id, its position and the range:  AN0,1A01,0.00,0.00,2.50,3.92  or  1A01[0.00,0.00,2.50]=3.92
type: std_msgs/msg/String
topic: serial
pattern: '\b(?P<anchor>[0-9A-F]{4})[,\[](?:-?[\d.]{1,12}[,\]]){3}=?(?P<range>-?\d+\.\d\d)'
baud: 115200
start: ["\r\r", "les\r"]  # two returns open the shell, and `les` turns the ranges on or off
greeting: Real Time Location System  # the shell was closed, so the ranges are off
quiet: 10  # a tag at rest reports only that often
