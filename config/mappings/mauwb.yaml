# Makerfabs MaUWB. Older firmware ends with rssi:(...) and no ids, which are then 0 to 7.
#   AT+RANGE=tid:0,mask:03,seq:9,range:(350,540,0,0,0,0,0,0),ancid:(0,1,-1,-1,-1,-1,-1,-1)
# The sketch get_range turns that into JSON, with no ids.
#   {"id":0,"range":[350,540,0,0,0,0,0,0]}
type: std_msgs/msg/String
topic: serial
pattern: |
  (?x) (?: AT\+RANGE=tid: | \{\s*"id":\s* ) (?P<target>\d+) ,
  (?: mask:(?P<mask>\w+),.*?range:\( | \s*"range":\s*\[ ) (?P<range>[^])]*)
  (?: \).*ancid:\((?P<anchor>[^)]*)\) | \),rssi:\([^)]*\)\s*$ | \]\s*\} )
range: {unit: cm}
mask: {field: mask, base: 16}
baud: 115200
