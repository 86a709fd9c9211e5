"""The estimator: plain numpy, with no ROS, no files and no clock."""
