# Qorvo DWM3001CDK, with the command-line firmware as the tag. Newer and older versions print
#   [mac_address=0x0001, status="SUCCESS", distance[cm]=582]
#   {"Addr":"0x0001","Status":"Ok","D_cm":582}
type: std_msgs/msg/String
topic: serial
pattern: '(?:mac_address=|"Addr":")(?P<anchor>0x\w+)(?:, status="SUCCESS", distance\[cm\]=|","Status":"Ok","D_cm":)(?P<range>-?\d+)[],}]'
range: {unit: cm}
round: '(?:block_index=|"Block":)(\d+),'
baud: 115200
