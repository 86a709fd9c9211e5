# A log of u-blox BLE anchors with no header, laid out as in doi:10.5281/zenodo.7759557:
# epoch ms, tag, RSS, azimuth (positive to the right), elevation, RSS, channel, anchor.
time: {field: 1, unit: ms}
target: 2
azimuth: {field: 4, unit: deg, sign: -1}
elevation: {field: 5, unit: deg}
anchor: 8
