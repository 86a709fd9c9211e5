# Nooploop LinkTrack, straight from the port of a node or a tag that moves: Node_Frame2 or
# Node_Frame3, with the ranges to its peers.
frame:
  - header: 55 04
    size: length
    checksum: sum8
    fields:
      length: {at: 2, type: uint16}
      role: {at: 4, type: uint8}
      id: {at: 5, type: uint8}
      local_time: {at: 102, type: uint32}
      count: {at: 118, type: uint8}
      peer_roles: {at: 119, type: uint8, count: count, step: 13}
      peers: {at: 120, type: uint8, count: count, step: 13}
      ranges: {at: 121, type: int24, count: count, step: 13}
  - header: 55 05
    size: length
    checksum: sum8
    fields:
      length: {at: 2, type: uint16}
      role: {at: 4, type: uint8}
      id: {at: 5, type: uint8}
      local_time: {at: 6, type: uint32}
      count: {at: 20, type: uint8}
      peer_roles: {at: 21, type: uint8, count: count, step: 7}
      peers: {at: 22, type: uint8, count: count, step: 7}
      ranges: {at: 23, type: int24, count: count, step: 7}
time: {field: local_time, unit: ms}
target: id
anchor: peers[]
range: {field: 'ranges[]', unit: mm}
where: ['peer_roles[] != 2']  # a tag is no anchor, although it may have the id of one
baud: 921600
