# What is known of a target, beyond what its Track carries.

# Exactly the Track's stamp.
builtin_interfaces/Time stamp

# The 24-bit address of the transponder.
uint32 address

# Exactly the Track's id.
uint64 track_id

# It is on the ground, and its z is the site's antenna_height. Otherwise z is estimated.
bool on_ground
