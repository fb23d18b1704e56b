"""Between the core's arrays and ROS messages."""
