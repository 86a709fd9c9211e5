# The localizer's parameters, at their defaults. `qdsmds locate --params` reads this file too.
# docs/ros.md lists them all. Metres, radians and seconds.
/**:
  ros__parameters:
    # anchors_file: /path/to/anchors.yaml   # the launch files set this
    world_frame: map
    publish_tf: true
    rate: 10.0        # ticks per second
    pose_rate: 0.0    # above `rate`, poses are carried on between ticks

    # First guesses at one standard deviation of your anchors' errors. Each tag learns its own.
    range_std: 0.1
    angle_std: 0.1    # 5.7 degrees

    # Both of these stretch by themselves for a tag that reports slowly.
    window: 1.0       # how long a sample stays usable
    timeout: 3.0      # a tag not heard for this long is lost

    method: qdsmds    # or smds
    refine: true      # with both false, you get QD-SMDS alone
    tracking: true

    # With ranges alone and all anchors at one height, tags are assumed to be on the side
    # nearer to z = 1. Either of these overrules that:
    # bounds: '0, 0, 0, 30, 30, 2.4'        # lowest x, y, z, then highest x, y, z
    # height: 1.1

    # Storeys and rooms: docs/rooms.md
    # floors: '0, 3.5'                      # the z of each floor
    # zones_file: /path/to/zones.yaml

    peers: false      # true if tags also measure each other: docs/networks.md

    # frame_prefix: r1/                     # for one robot of several
    # device: /path/to/tty                  # read a serial port or MQTT: docs/drivers.md
    # mapping: px4_uwb                      # read a driver's own messages: docs/drivers.md
    # bodies_file: /path/to/bodies.csv      # orientation, and map -> odom: docs/integration.md
    # robot_body: cart
