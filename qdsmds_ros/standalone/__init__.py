"""What running without a ROS 2 installation takes. Nothing here imports ROS up front."""
