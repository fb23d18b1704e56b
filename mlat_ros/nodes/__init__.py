"""The only code that imports ROS. Each module is a node or a program."""
