"""Multilateration that tracks through blocked paths.

The names in `__all__` are the public Python API. Everything else may change.
"""

import importlib
import pkgutil
from typing import Any

__version__ = "1.2.0"
# In a checkout, this folder would otherwise hide the `mlat_ros.msg` that colcon generated.
__path__ = pkgutil.extend_path(__path__, __name__)

_HOMES = {
    "InputError": "base.errors",
    "Site": "site.model",
    "Transmissions": "base.data",
    "TrackState": "base.data",
    "Tracker": "tracking.tracker",
    "TrackerSettings": "tracking.settings",
    "SimulatorSettings": "simulation.settings",
    "simulate": "simulation.simulator",
    "evaluate": "evaluation.metrics",
    "read_site": "files.sites",
    "write_site": "files.sites",
    "read_recording": "files.recordings",
    "read_truth": "files.tracks",
    "read_tracks": "files.tracks",
    "write_tracks": "files.tracks",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a node that needs only `mlat_ros.msg` loads nothing else."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
