# Makerfabs MaUWB. Older firmware ends with rssi:(...) and no ids, which are then 0 to 7.
#   AT+RANGE=tid:0,mask:03,seq:9,range:(350,540,0,0,0,0,0,0),ancid:(0,1,-1,-1,-1,-1,-1,-1)
type: std_msgs/msg/String
topic: serial
pattern: 'AT\+RANGE=tid:(?P<target>\d+),mask:(?P<mask>\w+),.*?range:\((?P<range>[^)]*)\)(?:.*ancid:\((?P<anchor>[^)]*)\)|,rssi:\([^)]*\)\s*$)'
range: {unit: cm}
mask: {field: mask, base: 16}
baud: 115200
