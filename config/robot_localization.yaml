# An EKF of robot_localization that fuses wheel odometry with a body's pose, and publishes
# map -> odom. Give the localizer its bodies_file. A body with one tag must be the robot_body
# too; then set the localizer's publish_tf to false, or both would publish that transform.
#
#   ros2 run robot_localization ekf_node --ros-args --params-file robot_localization.yaml
#
# Each mask is x, y, z; roll, pitch, yaw; their velocities; and the three accelerations.
ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    # In this mode the filter can diverge. The wheels' zero velocities keep the robot level instead.
    two_d_mode: false
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link   # the frame in which bodies_file places the tags
    world_frame: map

    # Poses are stamped with their measurements' time, so they come after newer odometry.
    smooth_lagged_data: true
    history_length: 1.0

    odom0: odom
    odom0_config: [false, false, false,  false, false, false,
                   true,  true,  true,   true,  true,  true,
                   false, false, false]

    # No rejection threshold: one would lock out the poses after the robot has been carried.
    # For a tag's own pose, target_<id>/pose, set yaw to false: its orientation is not measured.
    pose0: body_cart/pose
    pose0_config: [true,  true,  false,  false, false, true,
                   false, false, false,  false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_relative: false
    pose0_queue_size: 10
