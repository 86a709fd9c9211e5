# Zones in the hall of anchors.yaml. docs/rooms.md describes this file.
zones:
  - {zone: goods in, polygon: [[0, 0], [12, 0], [12, 15], [0, 15]]}
  - {zone: assembly, polygon: [[12, 0], [30, 0], [30, 15], [12, 15]]}
  - {zone: store, polygon: [[0, 15], [30, 15], [30, 30], [0, 30]]}
  # Where zones nest, the smallest wins.
  - {zone: chargers, polygon: [[22, 24], [30, 24], [30, 30], [22, 30]]}
