# One track as a box with a class and a velocity, at the stamp of its array.

# As in a Track. The address is Track.NAMELESS if the target has no identity.
uint64 track_id
uint32 address
uint8 state

# The id of the same box on tracks/detections: an address such as 3C0001, a tag's name, 3C0001/17
# for track 17 while two share that address, or #17 for track 17 with no identity.
string id

# As in TrackDetails.
string callsign
bool on_ground

# From the emitter category: aircraft, rotorcraft, glider, balloon, parachutist, drone, vehicle,
# obstacle, or unknown.
string class_id

# The latest ADS-B emitter category, such as 0xA3 for a large aircraft, or 0.
uint8 emitter_category

# In the array's frame. The position is the track's, and yaw is the direction of travel.
geometry_msgs/PoseWithCovariance pose

# Also in the array's frame, unlike an Odometry. Rates of turn are not estimated.
geometry_msgs/TwistWithCovariance twist

# Length, width and height in metres. 0 is unknown.
geometry_msgs/Vector3 size

# As in TrackSources. Empty unless sensors are fused.
string[] sources
