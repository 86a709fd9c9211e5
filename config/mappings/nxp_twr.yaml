# The ranging demos of NXP's SR150, as an anchor: a line for each quantity of its nth tag.
#   APP     :INFO :TWR[0].distance : 350
# The signs of the angles are unstated, and their decimals are not exact.
type: std_msgs/msg/String
topic: serial
pattern:
  - 'TWR\[(?P<target>\d+)\]\.distance *: *(?P<range>\d+)'
  - 'TWR\[(?P<target>\d+)\]\.aoa_azimuth *: *(?P<azimuth>-?[\d.]+)'
  - 'TWR\[(?P<target>\d+)\]\.aoa_elevation *: *(?P<elevation>-?[\d.]+)'
range: {unit: cm}
azimuth: {unit: deg}
elevation: {unit: deg}
baud: 3000000
