# One report on one target.

# The track is new, or too few stations agree on it yet. A ghost of a garbled address stays so.
uint8 TENTATIVE=0
# The track was recently updated, and one place holds nearly all of its probability.
uint8 CONFIRMED=1
# It was confirmed, but is now unheard, has too few direct paths, or has a large covariance.
uint8 COASTING=2
# The last report with this track_id.
uint8 ENDED=3

# The address of a track with no identity. There are such tracks only where sensors are fused.
uint32 NAMELESS=4294967295

# The time at which the pose holds: that of the transmission, if one caused this report.
builtin_interfaces/Time stamp

# The 24-bit address of the transponder, or the number of a name: see Reply. Or NAMELESS.
uint32 address

# Unique for as long as the tracker runs. On the topic `truth`, it is the address.
uint64 track_id

# One of the constants above.
uint8 state

# Another live track has the same address.
bool duplicate_address

# In the array's frame. Yaw is the direction of travel, and holds while the target stands still.
geometry_msgs/PoseWithCovariance pose

# Also in the array's frame, unlike an Odometry. Rates of turn are not estimated.
geometry_msgs/TwistWithCovariance twist

# Whether the next three fields are set, which they are if the site has an origin.
bool has_geodetic

# Degrees north, WGS 84.
float64 latitude

# Degrees east, WGS 84.
float64 longitude

# Metres above the WGS 84 ellipsoid.
float64 altitude

# The ids of the stations that heard the transmission. Empty if no transmission caused the report.
string[] stations

# The robust weight of each of those: from 1, fully used, to 0, rejected.
float32[] weights
