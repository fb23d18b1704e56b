# What sensors add to one report, beyond what its Track carries. It is published before the Track.

# Exactly the Track's stamp.
builtin_interfaces/Time stamp

# Exactly the Track's address, which may be Track.NAMELESS.
uint32 address

# Exactly the Track's id.
uint64 track_id

# What has lately seen the target: "mlat" for the stations, and the ids of sensors.
string[] sources

# The length of the body in metres, as sensors measure it, or 0 if none does.
float32 length
