# One transmission, as the differences between its arrival times. A single pair is valid.

# When it was heard, to about a millisecond. The precise timing is in the differences.
builtin_interfaces/Time stamp

# The 24-bit address of the transponder, or the number of a name: see Reply.
uint32 address

# The id of the station that the differences are measured from. It may change each time.
string reference

# The ids of the other stations that heard it, as in the site file.
string[] stations

# For each of those: its arrival time minus the reference's, in seconds.
float64[] differences

# Whether the transmission reported an altitude.
bool has_altitude

# Metres above WGS 84 if the site has an origin, else z. A pressure altitude goes in a Reply.
float64 altitude
