"""How live receivers are read."""

from dataclasses import dataclass

from mlat_ros.base.settings import Settings, setting
from mlat_ros.storage.rotation import NEVER, ROTATIONS


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings(Settings):
    record: str = setting("", "A new folder in which to keep each receiver's raw stream.")
    rotate: str = setting(
        NEVER, "Begin a dated folder in it at each start, and each hour or day.", choices=ROTATIONS
    )
    receiver_delay: float = setting(
        0.6, "The longest that frames wait for slower receivers.", "s", limits=(0.0, 10.0)
    )
    receiver_timeout: float = setting(
        90.0, "Reconnect after this silence. Heartbeats come every 60 s.", "s", limits=(0.1, 3600.0)
    )
