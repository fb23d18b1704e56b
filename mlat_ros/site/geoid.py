"""The height of the sea above the ellipsoid, from one of PROJ's grids if this machine has one."""

import contextlib
import math
import os
from pathlib import Path

FOLDERS = ("/usr/share/proj", "/usr/local/share/proj")

_GRIDS = ("us_nga_egm08_25.tif", "us_nga_egm96_15.tif", "egm96_15.gtx")


def geoid_height(latitude: float, longitude: float) -> tuple[float, str] | None:
    """Return metres, and the name of the grid."""
    import pyproj

    folders = [*os.environ.get("PROJ_DATA", "").split(os.pathsep), *FOLDERS]
    for path in (Path(folder, name) for folder in filter(None, folders) for name in _GRIDS):
        with contextlib.suppress(pyproj.exceptions.ProjError, OSError):
            if path.is_file():
                shift = pyproj.Transformer.from_pipeline(
                    f'+proj=vgridshift +grids="{path.resolve()}" +multiplier=1'
                )
                if math.isfinite(height := shift.transform(longitude, latitude, 0.0)[2]):
                    return round(height, 1), path.name
    return None
