"""Units, and facts about radio that several folders need."""

FOOT = 0.3048
"""Metres."""
KNOT = 1852 / 3600
"""Metres a second."""
RADIO_HORIZON = 600_000.0
"""Metres. No two stations that hear one transmission differ by more in range."""
HORIZON_PER_ROOT = 4120.0
"""Metres to the horizon for each root of a metre's height, with the usual refraction."""
