frame:
  header: 55 05
  size: length
  order: little
  checksum: sum8
  checked_from: 0
  fields:
    length: {at: 2, type: uint16}
    id: {at: 5, type: uint8}
    count: {at: 20, type: uint8}
    peers: {at: 22, type: uint8, count: count, step: 7}
    ranges: {at: 23, type: int24, count: count, step: 7}
target: id
anchor: peers[]
range: {field: 'ranges[]', unit: mm}
