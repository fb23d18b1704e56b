"""The runways and taxiways as a graph to route on."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from mlat_ros.base.data import Floats, Integers
from mlat_ros.site.model import Layout

_NODE_SPACING, _SNAP, _LONGEST_LEAD_IN = 30.0, 15.0, 150.0
_RUNWAY_PENALTY = 8.0


@dataclass(frozen=True)
class Runway:
    """A runway, and the nodes at which taxiways join it, in order."""

    start: Floats
    end: Floats
    junctions: Integers
    distances: Floats


class TaxiGraph:
    """The largest connected part of a layout that reaches a runway."""

    def __init__(self, layout: Layout) -> None:
        self.nodes, edges = _graph(layout)
        runways = [shapely.LineString(way.points) for way in layout.runways]
        points = shapely.points(self.nodes)
        on_each = np.array([shapely.distance(line, points) < 0.5 for line in runways])
        along_runway = (on_each[:, edges[:, 0]] & on_each[:, edges[:, 1]]).any(axis=0)
        lengths = np.linalg.norm(np.subtract(*self.nodes[edges.T]), axis=1)
        costs = lengths * np.where(along_runway, _RUNWAY_PENALTY, 1.0)
        self._graph = sparse.csr_matrix((costs, tuple(edges.T)), (len(self.nodes),) * 2)
        parts = csgraph.connected_components(self._graph, directed=False)[1]
        on_runway = on_each.any(axis=0)
        usable = parts == max(set(parts[on_runway]), key=np.bincount(parts).__getitem__)
        joined = usable & np.isin(np.arange(len(points)), edges[~along_runway])
        self.runways = []
        for way, line, on_it in zip(layout.runways, runways, on_each, strict=True):
            junctions = np.flatnonzero(on_it & joined)
            distances = shapely.line_locate_point(line, points[junctions])
            order = np.argsort(distances)
            if len(junctions):
                start, end = way.points[[0, -1]]
                self.runways.append(Runway(start, end, junctions[order], distances[order]))
        self.stands = self._stands(layout, np.flatnonzero(usable & ~on_runway))
        self._towards: dict[int, Integers] = {}

    def _stands(self, layout: Layout, taxi_nodes: Integers) -> list[tuple[Floats, int]]:
        """Pair each stand with its nearest node. With no stands, aircraft stop on taxiways."""
        stands = []
        for stand in layout.stands if len(taxi_nodes) else ():
            gaps = np.linalg.norm(self.nodes[taxi_nodes] - (stand.x, stand.y), axis=1)
            if gaps.min() < _LONGEST_LEAD_IN:
                stands.append((np.array([stand.x, stand.y]), int(taxi_nodes[gaps.argmin()])))
        return stands or [(self.nodes[node], int(node)) for node in taxi_nodes]

    def route(self, node: int, junction: int) -> Floats:
        """Return the shortest way from a node to a runway junction, keeping off runways."""
        if junction not in self._towards:
            found = csgraph.dijkstra(self._graph, False, junction, return_predecessors=True)
            self._towards[junction] = found[1]
        path = [node]
        while path[-1] != junction:
            path.append(int(self._towards[junction][path[-1]]))
        return self.nodes[path]


def _graph(layout: Layout) -> tuple[Floats, Integers]:
    """Split the ways where they cross, and join the ends that stop just short of another."""
    lines = [shapely.LineString(way.points) for way in layout.runways + layout.taxiways]
    ends = shapely.points([line.coords[end] for line in lines for end in (0, -1)])
    near = shapely.STRtree(lines).query(shapely.buffer(ends, _SNAP), "intersects")
    nearest: dict[int, shapely.LineString] = {}
    for end, other in near.T:
        connector = shapely.shortest_line(ends[end], lines[other])
        if other != end // 2 and (end not in nearest or connector.length < nearest[end].length):
            nearest[end] = connector
    connectors = [connector for connector in nearest.values() if connector.length > 0]
    noded = shapely.union_all(lines + connectors, grid_size=0.1)
    parts = shapely.get_parts(shapely.segmentize(noded, _NODE_SPACING))
    points, owner = shapely.get_coordinates(parts, return_index=True)
    nodes, index = np.unique(points.round(2), axis=0, return_inverse=True)
    edges = np.column_stack([index.ravel()[:-1], index.ravel()[1:]])[owner[1:] == owner[:-1]]
    return nodes, np.unique(np.sort(edges, axis=1), axis=0)
