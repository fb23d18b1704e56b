# The site's frame, and the time to which all tracks are predicted.
std_msgs/Header header

# Every live track, in the order of the cloud with the same stamp.
TrackedObject[] objects
