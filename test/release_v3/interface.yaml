# What the third release, 0.3.0, offered, laid out as for the first. Never edit this folder.
names: [Anchors, ConfigurationError, Estimates, Finding, GeometryError, InputError, Measurements,
  Pipeline, QdsmdsError, Settings, edge_pairs, estimates_from_cloud, qdsmds_scenario_1, qdsmds_scenario_2,
  read_anchors, smds, measurement_cloud]

signatures:
  Anchors.create: [ids, position, rpy=0.0, '*range_offset=0.0', '*range_std=nan', '*angle_std=nan',
    '*range_scale=1.0']
  Measurements.create: [time, anchor, target, range=nan, azimuth=nan, elevation=nan, '*range_std=nan',
    '*angle_std=nan', "*reference=''", '*range_difference=nan']
  Pipeline: [anchors, settings=None]
  Pipeline.add: [measurements]
  Pipeline.step: [now]
  Pipeline.reset: []
  read_anchors: [path, '*placed=True']
  measurement_cloud: [frame_id, stamp, target, range=nan, azimuth=nan, elevation=nan, range_std=None,
    angle_std=None, '*reference=None', '*range_difference=None']
  edge_pairs: [anchor_count, target_count]
  smds: [anchors, distances, angles]
  qdsmds_scenario_1: [anchors, distances, angles]
  qdsmds_scenario_2: [anchors, distances, angles, plane_distances, plane_angles]
  Pipeline.findings: []
  estimates_from_cloud: [cloud]
  Finding: [kind, cause, place, mend, anchors, count, warning]

flags:
  '': [-h, --help, --version]
  demo: [-h, --help, --duration, --plot, --params, --params-file, -p, --param]
  simulate: [-h, --help, -o, --output, --duration, --params, --params-file, -p, --param]
  locate: [-h, --help, --anchors, --mapping, -o, --output, --tum, --plot, --params, --params-file,
    -p, --param]
  listen: [-h, --help, --anchors, --mapping, -o, --output, --duration, --params, --params-file,
    -p, --param]
  evaluate: [-h, --help, --truth, --max-gap, --plot]
  survey: [-h, --help, --anchors, --mapping, -o, --output, --plot, --params, --params-file,
    -p, --param]
  calibrate: [-h, --help, --anchors, --mapping, --truth, -o, --output, --positions, --plot,
    --params, --params-file, -p, --param]

parameters:
  localizer:
    anchors_file: ['']
    mapping: ['']
    world_frame: [map]
    device: ['']
    frame_prefix: ['']
    publish_tf: [true]
    bodies_file: ['']
    robot_body: ['']
    transform_tolerance: [1.0, 0, 60]
    autostart: [true]
    stamps: [auto, message, receipt]
    rate: [10.0, 0.01, 1000]
    window: [1.0, 0, 600]
    timeout: [3.0, 0.01, 86400]
    range_std: [0.1, 1.0e-06, 100]
    angle_std: [0.1, 1.0e-06, 1.6]
    method: [qdsmds, smds]
    refine: [true]
    tracking: [true]
    bounds:
    - [-.inf, -.inf, -.inf, .inf, .inf, .inf]
    height: [.nan]
    max_range: [1000.0, 0.01, 10000000.0]
    max_targets: [20000, 1, 1000000]
    shards: [1, 1024]
    shard: [0, 1023]
  simulator:
    tags: [15, 1, 1000000]
    seed: [0, 2147483647]
    room:
    - [30.0, 30.0, 10.0]
    room_origin:
    - [0.0, 0.0, 0.0]
    moving: [0.5, 0, 1]
    speed: [1.0, 0, 100]
    cart: [false]
    measures: [range+angles, range, angles, tdoa, tdoa+angles]
    rate: [10.0, 0.01, 1000]
    take_turns: [false]
    latency: [0.0, 60]
    range_std: [0.1, 0, 100]
    epsilon_deg: [10.0, 0, 160]
    dropout: [0.0, 1]
    field_of_view_deg: [360.0, 1]
    reflected: [0.0, 1]
    anchors_file: ['']
    world_frame: [map]
    duration: [0.0, 1000000000.0]
  player:
    measurements_file: ['']
    mapping: ['']
    anchors_file: ['']
    truth_file: ['']
    world_frame: [map]
    speed: [1.0, 0.01, 1000]
    loop: [false]

launch_arguments:
  sim: [params_file, namespace, rviz, tags, range_std, epsilon_deg, seed, duration, anchors_file,
    method, refine, tracking, measures]
  localizer: [params_file, namespace, rviz, anchors_file, mapping, bodies_file, robot_body,
    world_frame, publish_tf, autostart, use_sim_time, required, range_std, angle_std, rate,
    window, height, refine, tracking, method, device, frame_prefix, stamps, bounds]
  replay: [params_file, namespace, rviz, measurements_file, anchors_file, truth_file, speed,
    loop, world_frame, range_std, angle_std, rate, window, height, refine, tracking, mapping,
    method, bounds]
  cart: [params_file, namespace, rviz, speed, seed, duration, tags]

programs: [qdsmds, localizer_node, simulator_node, player_node]

topics:
  localizer:
    subscribes: {anchor_1/measurements: sensor_msgs/msg/PointCloud2, measurements: sensor_msgs/msg/PointCloud2,
      odom: nav_msgs/msg/Odometry}
    publishes: {target_1/odometry: nav_msgs/msg/Odometry, body_cart/odometry: nav_msgs/msg/Odometry,
      target_1/pose: geometry_msgs/msg/PoseWithCovarianceStamped, body_cart/pose: geometry_msgs/msg/PoseWithCovarianceStamped,
      targets: sensor_msgs/msg/PointCloud2, poses: geometry_msgs/msg/PoseArray, markers: visualization_msgs/msg/MarkerArray,
      tf: tf2_msgs/msg/TFMessage, tf_static: tf2_msgs/msg/TFMessage, diagnostics: diagnostic_msgs/msg/DiagnosticArray}
  one_tag_robot:  # a localizer whose robot_body has one tag
    subscribes: {initialpose: geometry_msgs/msg/PoseWithCovarianceStamped}
  simulator:
    publishes: {anchor_1/measurements: sensor_msgs/msg/PointCloud2, truth: sensor_msgs/msg/PointCloud2,
      markers: visualization_msgs/msg/MarkerArray, error: std_msgs/msg/Float64, odom: nav_msgs/msg/Odometry}

frames: [anchor_1, target_1, body_cart, odom]

fields_of_targets: [x, y, z, time, cov_xx, cov_xy, cov_xz, cov_yy, cov_yz, cov_zz, vx, vy, vz,
  target_id]

kinds_of_findings: [geographic, range_unit, anchor_unit, degrees, clockwise, downward, upside_down,
  swapped, moved, turned, height, bounds, disagreement, separate_clocks, biased, rejected, silent,
  lost, underdetermined, ambiguous, assumed, offset, malformed, stray_line, unknown_anchor,
  unplaced, no_id, empty, range, long_range, angle, duplicate, stamp, clock, late, stray_stamp,
  time_jump, too_many_tags, overflow, overrun, backlog, dropped, no_publisher, rival, paused,
  body, heading, odometry,
  difference_unit, flipped, unequal_offsets, place_or_offsets, flat, clock_offset, behind,
  unknown_reference, own_reference, long_difference, unused_difference, stale, zero_angle,
  no_answer, no_port, port_denied, port_busy, unreachable, login, disconnected, garbled,
  silent_device, unfit_lines, lag, shared_frames, initial_pose]
