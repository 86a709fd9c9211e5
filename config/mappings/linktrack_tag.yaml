# Nooploop LinkTrack, straight from a tag's port: Tag_Frame0, with the ranges to anchors 0 to 7.
frame:
  header: 55 01
  size: 128
  checksum: sum8
  fields:
    id: {at: 2, type: uint8}
    ranges: {at: 22, type: int24, count: 8}
    local_time: {at: 108, type: uint32}
time: {field: local_time, unit: ms}
target: id
range: {field: 'ranges[]', unit: mm}
baud: 921600
