# The reports since the last array, oldest first. It is not a list of all live tracks.

# The site's frame, and the time of the newest report.
std_msgs/Header header

# The filter that made them, or "truth".
string source

Track[] tracks
