"""Where tracks go. Nothing is sent until an address or a file is given."""

from dataclasses import dataclass

from mlat_ros.base.errors import InputError
from mlat_ros.base.settings import Settings, setting
from mlat_ros.base.values import parse_endpoint
from mlat_ros.storage.rotation import NEVER, ROTATIONS


@dataclass(frozen=True, kw_only=True)
class ExportSettings(Settings):
    asterix: str = setting("", "A file for ASTERIX CAT020 and CAT019.")
    rotate: str = setting(
        NEVER, "Begin a dated ASTERIX file at each start, and each hour or day.", choices=ROTATIONS
    )
    asterix_udp: str = setting("", "The host:port to send ASTERIX to.")
    basestation: str = setting("", "The host:port to send BaseStation lines to, over TCP.")
    basestation_listen: str = setting("", "The host:port at which to serve BaseStation lines.")
    sac: int = setting(0, "ASTERIX's system area code.", limits=(0, 255))
    sic: int = setting(1, "ASTERIX's system identification code.", limits=(0, 255))
    export_period: float = setting(1.0, "How often each track is sent.", "s", limits=(0.05, 60.0))

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("asterix_udp", "basestation", "basestation_listen"):
            try:
                if text := getattr(self, name):
                    parse_endpoint(text)
            except ValueError as error:
                raise InputError(f"parameter '{name}': {error}") from None

    def only_to_a_file(self) -> "ExportSettings":
        """A recording must not reach a live display, whatever the parameters say."""
        return ExportSettings(sac=self.sac, sic=self.sic, export_period=self.export_period)
