# Makerfabs ESP32 UWB. Its tag sketches print each range as it was measured:
#   from: 1A01   Range: 3.92 m   RX power: -70.00 dBm
# The positioning sketch also prints smoothed ranges, and sends only those over TCP:
#   {"links":[{"A":"1A01","R":"3.9"}]}
type: std_msgs/msg/String
topic: serial
prefer: 'from: *(?P<anchor>[0-9A-F]{1,4})\s+Range: *(?P<range>-?\d+\.\d+) *m\b'
anchor: links[].A
range: links[].R
where: ['links[].R != 0']  # a link that has no range yet
rate: 1  # of the JSON
baud: 115200
