# Makerfabs ESP32 UWB: the JSON of its indoor positioning example,
# {"links":[{"A":"1A01","R":"3.9"}]}
type: std_msgs/msg/String
topic: serial
anchor: links[].A
range: links[].R
where: ['links[].R != 0']  # a link that has no range yet
rate: 1  # the firmware prints its JSON once a second, among other lines
baud: 115200
