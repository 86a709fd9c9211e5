/**:
  ros__parameters:
    anchors_file: anchors.yaml
    world_frame: site
    publish_tf: false
    rate: 20.0
    window: 0.5
    range_std: 0.2
    angle_std: 0.05
    refine: false
    tracking: false
    bounds: [0.0, 0.0, 0.0, 30.0, 30.0, 3.0]
