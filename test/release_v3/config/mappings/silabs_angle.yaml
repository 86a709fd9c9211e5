# Silicon Labs' AoA locators: an MQTT topic and then its JSON, as `mosquitto_sub -v` prints them.
# Their distance comes from the signal's strength, and is left out.
type: std_msgs/msg/String
topic: mqtt
pattern: 'silabs/aoa/angle/(?P<anchor>[^/\s]+)/(?P<target>[^/\s{]+)'
angles: polar
azimuth: {field: azimuth, unit: deg}
elevation: {field: elevation, unit: deg}
where: [azimuth_stdev >= 0, elevation_stdev >= 0]  # a negative one flags a reflection
