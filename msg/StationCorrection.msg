# What a source knows of a station beyond the site. It holds for the Tdoas from this stamp on, until
# the station's next correction, and for 10 s at most. Publish it before them.
builtin_interfaces/Time stamp

# The station's id in the site.
string id

# Metres from the station's place in the site to where it stands, in the header's frame.
geometry_msgs/Vector3 move

# Square metres to add to the variance of its arrivals, for what is uncertain about it.
float64 variance
