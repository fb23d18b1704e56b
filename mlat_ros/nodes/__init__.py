"""The only code that imports ROS: thin nodes and message conversion."""
