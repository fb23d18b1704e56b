# What one transmission said, beyond what its Tdoa carries. Publish it before the Tdoa.

# Exactly the Tdoa's stamp.
builtin_interfaces/Time stamp

# Exactly the Tdoa's address.
uint32 address

# Whether the next field is set.
bool has_pressure_altitude

# Metres, on the standard 1013.25 hPa setting. The tracker learns what the weather adds.
float64 pressure_altitude
