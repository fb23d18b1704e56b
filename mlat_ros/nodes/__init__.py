"""The only code that imports ROS: thin nodes, message conversion and markers."""
