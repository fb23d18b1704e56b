# What one transmission's own frame stated, beyond what a Reply carries. Publish it before the Tdoa.

# The frame does not say whether the transponder is in the air.
uint8 UNKNOWN=0
uint8 AIRBORNE=1
uint8 ON_GROUND=2

# Exactly the Tdoa's stamp.
builtin_interfaces/Time stamp

# Exactly the Tdoa's address.
uint32 address

# Metres, on the standard 1013.25 hPa setting, or NaN if the frame has none. Exports prefer it to
# the Reply's, which a source may extrapolate for the tracker, or replace by the Tdoa's altitude.
float64 pressure_altitude

# One of the constants above: from the type code of a position, else from the CA, FS or VS field.
uint8 air_ground

# The ADS-B type code, or 0 for any other frame. That of a position says how accurate it claims
# to be, and 20 to 22 mean that its height is geometric.
uint8 type_code

# The ADS-B emitter category, such as 0xA3 for a large aircraft, or 0 if the frame has none.
uint8 emitter_category
