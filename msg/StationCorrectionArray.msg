# The stamp is that of the last entry.
std_msgs/Header header

# In time order.
StationCorrection[] corrections
