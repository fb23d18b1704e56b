# The decoded content of one transmission, beyond what its Tdoa carries. Publish it before the Tdoa.

# Exactly the Tdoa's stamp.
builtin_interfaces/Time stamp

# Exactly the Tdoa's address.
uint32 address

# Whether the next field is set.
bool has_pressure_altitude

# Metres, on the standard 1013.25 hPa setting. The tracker estimates the barometric bias.
float64 pressure_altitude

# Capitals and digits. Empty if this transmission did not say.
string callsign

# Four octal digits. Empty if this transmission did not say.
string squawk

# Whether the next field is set.
bool has_position

# The ADS-B position, in the site's frame. It is compared with the track, and never updates it.
geometry_msgs/Point position

# For a target that has a name, such as a tag's, in place of an address. Its `address` is then
# 2^30 plus the first 30 bits of the SHA-256 of the name. Empty if this transmission did not say.
# An address that is not ICAO's has the name ~ABCDEF, and the number 0x3F000000 plus its 24 bits.
string name
