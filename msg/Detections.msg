# Detections of the site's sensors, in the site's frame. Each array from `time_ns` to `id` has one
# item for each detection.

# The stamp is that of the newest detection.
std_msgs/Header header

# The ids of the sensors that `sensor` refers to.
string[] sensors

# The names of any tags among the addresses.
string[] names

# When it was measured, in nanoseconds on the clock of the stamps.
int64[] time_ns

# An index into `sensors`.
uint16[] sensor

# Metres. z is NaN if it was not measured.
float64[] x
float64[] y
float64[] z

# The standard deviation along each axis in metres, or NaN for the sensor's usual one.
float64[] sigma

# The length of the body in metres, or NaN.
float64[] length

# Who the target says that it is, or Track.NAMELESS.
uint32[] address

# The sensor's own track number, or -1.
int64[] id
