# The stamp is that of the last entry.
std_msgs/Header header

# One for each report on the topic tracks, from the first report that a sensor has added to.
TrackSources[] tracks
