# The localizer's parameters, at their defaults. `qdsmds locate --params` reads this file too.
# docs/ros.md lists them all. Metres, radians and seconds.
/**:
  ros__parameters:
    # anchors_file: /path/to/anchors.yaml   # the launch files set this
    world_frame: map
    publish_tf: true
    rate: 10.0        # ticks per second

    # One standard deviation of your anchors' errors. These two matter most.
    range_std: 0.1
    angle_std: 0.1    # 5.7 degrees

    window: 1.0       # every anchor that a tag needs must report within this time
    timeout: 3.0      # a tag not heard for this long is lost

    method: qdsmds    # or smds
    refine: true      # with both false, you get the paper's QD-SMDS alone
    tracking: true

    # With ranges alone and all anchors at one height, say which side the tags are on:
    # bounds: [0.0, 0.0, 0.0, 30.0, 30.0, 3.0]
    # height: 1.1

    # mapping: px4_uwb                      # read a driver's own messages: docs/drivers.md
    # bodies_file: /path/to/bodies.csv      # orientation, and map -> odom: docs/integration.md
    # robot_body: cart
