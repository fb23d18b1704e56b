# What is known of a target, beyond what its Track carries.

# Exactly the Track's stamp.
builtin_interfaces/Time stamp

# The 24-bit address of the transponder, or the number of a name: see Reply. Or Track.NAMELESS.
uint32 address

# Exactly the Track's id.
uint64 track_id

# It is on the ground. At a site with an antenna_height, z is then that. Otherwise z is estimated.
bool on_ground

# The latest values from `replies`, as plain text. Empty until one has come.
string callsign
string squawk

# Its ADS-B positions keep lying far from its track: a bad GPS, spoofing, or a wrong track.
bool adsb_disagrees

# The name that stands in place of an address, as in a Reply. Empty for an ICAO address.
string name
