# The health of all stations, once a second.

# The site's frame, and the tracker's time.
std_msgs/Header header

# In the order of the site file.
StationStatus[] stations
