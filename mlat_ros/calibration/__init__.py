"""What is learned about each station: its clock, fixed delay, noise and health."""
