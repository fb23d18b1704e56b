# How much a source has sent on one topic in this pass.

# The topic's full name.
string topic

# How many transmissions, replies or true positions.
uint64 count

# The stamp in the header of the last array.
builtin_interfaces/Time last
