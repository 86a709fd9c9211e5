# Parameters of simulator_node, at their defaults: the room of arXiv:2504.17890.
# `qdsmds demo` reads this file too, and `qdsmds simulate --params` takes it.
/**:
  ros__parameters:
    # The site
    anchors_file: ''              # YAML or CSV; empty for the five anchors of anchors.yaml
    world_frame: map
    room: [30.0, 30.0, 10.0]      # size of the box that holds the tags (m)
    room_origin: [0.0, 0.0, 0.0]  # its lowest corner (m)
    measures: range+angles        # or range, angles, tdoa or tdoa+angles

    # The tags
    tags: 15                      # their ids count from 1
    moving: 0.5                   # share of them that move; the rest stand still
    speed: 1.0                    # root-mean-square speed of those that move (m/s)
    cart: false                   # tags 1 and 2 ride on a cart, whose odometry drifts
    aisle: false                  # on a third of its circle, only one anchor hears the cart
    peers: false                  # they measure each other too, and are called T1, T2 and so on

    # Noise. Give the localizer the same range_std, and an angle_std of about 0.6 epsilon.
    range_std: 0.1                # standard deviation of the Gamma ranges (m)
    epsilon_deg: 10.0             # 90 % of the Tikhonov angle errors are smaller than this
    seed: 0                       # the same seed gives the same tags and the same noise

    # What real anchors add
    rate: 10.0                    # reports per second from each anchor
    take_turns: false             # report one after another, not all at once
    latency: 0.0                  # from a measurement to its publication (s)
    field_of_view_deg: 360.0      # full angle of the cone that an anchor sees
    reach: 0.0                    # of any link (m); 0 sets no limit
    dropout: 0.0                  # share of the links that are lost
    reflected: 0.0                # share that read 1 to 5 m long and up to 40 degrees off

    duration: 0.0                 # exit after this long (s); 0 runs for ever
