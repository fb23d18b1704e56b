"""Where vehicles may stop and drive. A site's map has no service roads."""

import numpy as np
import shapely
from numpy.random import Generator

from mlat_ros.base.data import Floats
from mlat_ros.simulation.separation import CLEARANCE
from mlat_ros.site.areas import covered, movement_area, paved, sample
from mlat_ros.site.model import Site

_SET_BACK = CLEARANCE + 12.0  # Metres from a centre line to a stop, since aircraft cut corners.
_HOLD_SHORT = 90.0  # Metres from a runway's centre line, as at a holding point.
_FROM_WALLS = 8.0  # Metres, since vehicles cut corners too.
_AROUND_STANDS = 130.0  # Metres within which vehicles have their work.
_LEG = 30.0, 200.0  # Metres, of each of the two legs of a trip.
_SHARPEST_TURN = np.radians(110.0)  # Between the legs. A sharper one would be a reversal.
_STOPS, _TRIES = 1000, 20  # Places to choose from, and routes to draw before giving up.


class ServiceArea:
    """No aircraft that follows the taxiways comes near a stop, so a vehicle can always wait."""

    def __init__(self, site: Site, parked: Floats) -> None:
        """`parked` holds the places of the aircraft that never move."""
        self._layout = layout = site.layout
        ways = [shapely.LineString(way.points) for way in layout.runways + layout.taxiways]
        stands = shapely.points(np.reshape([(own.x, own.y) for own in layout.stands], (-1, 2)))
        lanes = [*ways, *stands, *shapely.shortest_line(stands, shapely.MultiLineString(ways))]
        self._solid = covered(layout.buildings).buffer(_FROM_WALLS)
        self._solid |= shapely.MultiPoint(parked).buffer(CLEARANCE)
        self._barred = self._solid | paved(layout.runways).buffer(CLEARANCE)
        self._no_stopping = self._solid | shapely.union_all(shapely.buffer(lanes, _SET_BACK))
        shapely.prepare([self._solid, self._barred, self._no_stopping])
        pavement = movement_area(site)
        work = shapely.union_all(shapely.buffer(stands, _AROUND_STANDS))
        for area in (work, pavement.buffer(_HOLD_SHORT) if layout.taxiways else pavement):
            if (free := area - self._no_stopping - self._barred).area > CLEARANCE**2:
                break
        else:
            free = pavement
        self.stops = sample(free, _STOPS)

    def route(self, start: Floats, random: Generator) -> Floats | None:
        """Draw a way with one bend to another stop, past no building and over no runway."""
        for _ in range(_TRIES):
            route = [start]
            while len(route) < 3:
                gaps = np.linalg.norm(self.stops - route[-1], axis=1)
                if not len(near := self.stops[(gaps > _LEG[0]) & (gaps < _LEG[1])]):
                    return None
                route.append(random.choice(near))
            one, two = np.diff(route, axis=0) @ (1, 1j)
            is_gentle = abs(np.angle(two / one)) < _SHARPEST_TURN
            if is_gentle and not self._barred.intersects(shapely.LineString(route)):
                return np.array(route)
        return None

    def crossing(self) -> Floats | None:
        """Return a stop on each side of a runway, as near its middle as there is room."""
        for way in self._layout.runways:
            line = shapely.LineString(way.points)
            east, north = way.points[-1] - way.points[0]
            side = np.array([-north, east]) * _HOLD_SHORT / max(np.hypot(east, north), 1e-9)
            for share in sorted(np.linspace(0.1, 0.9, 33), key=lambda share: abs(share - 0.5)):
                ends = line.interpolate(share, normalized=True).coords[0] + np.array([side, -side])
                can_stop = not shapely.intersects_xy(self._no_stopping, *ends.T).any()
                if can_stop and not self._solid.intersects(shapely.LineString(ends)):
                    return ends
        return None
