# One report on one target.

# Just started, or its stations do not yet agree. A garbled address never gets further.
uint8 TENTATIVE=0
# Lately measured, and believed.
uint8 CONFIRMED=1
# Not lately heard, or heard by too few direct paths. The covariance grows.
uint8 COASTING=2
# The last report with this track_id.
uint8 ENDED=3

# The time at which the pose holds: that of the transmission, if one caused this report.
builtin_interfaces/Time stamp

# The 24-bit address of the transponder, or the number of a name: see Reply.
uint32 address

# Unique for as long as the tracker runs. In truth, it is the address.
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

# The ids of the stations that heard the transmission. Empty if time alone caused the report.
string[] stations

# For each of those: from 1, fully trusted, to 0, ignored.
float32[] weights
