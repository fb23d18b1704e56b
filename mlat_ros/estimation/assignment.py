"""Global nearest neighbour: the one-to-one pairing of detections and tracks that costs least."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import cKDTree

from mlat_ros.base.data import Floats

Pair = tuple[float, int, int]
"""A cost against leaving the detection unassigned, the detection's index, and the track's."""

MOST_CANDIDATES = 6
"""Detections that one track is compared with. It bounds the work in a dense cloud."""
_FEW = 2000  # Pairs, for which a tree costs more than it saves.


def candidates(points: Floats, centres: Floats, radii: Floats) -> list[tuple[int, int]]:
    """Return the indices of a point and a centre, for the nearest points in each one's circle."""
    count = min(MOST_CANDIDATES, len(points))
    if not (count and len(centres)):
        return []
    if count == len(points) and count * len(centres) < _FEW:
        distances = np.linalg.norm(centres[:, None] - points, axis=2)
        nearest = np.broadcast_to(np.arange(count), distances.shape)
    else:
        distances, nearest = cKDTree(points).query(centres, range(1, count + 1))
    within = distances <= radii[:, None]
    return list(zip(nearest[within].tolist(), np.nonzero(within)[0].tolist(), strict=True))


def assign(pairs: list[Pair]) -> dict[int, int]:
    """Return the track of each detection that gets one. Only a negative cost is worth paying."""
    pairs = [own for own in pairs if own[0] < 0]
    chosen = {detection: track for _, detection, track in pairs}
    if len(set(chosen.values())) == len(pairs):
        return chosen
    costs, *indices = map(np.array, zip(*pairs, strict=True))
    (detections, rows), (tracks, columns) = (np.unique(own, return_inverse=True) for own in indices)
    # Each detection also has a column of its own, for none. The solver takes a 0 for no edge.
    own = np.arange(len(detections))
    weights = np.append(costs, np.zeros(len(own))) + 1 - costs.min()
    edges = np.append(rows, own), np.append(columns, own + len(tracks))
    graph = csr_matrix((weights, tuple(part.astype(np.int32) for part in edges)))
    rows, columns = min_weight_full_bipartite_matching(graph)
    real = columns < len(tracks)
    return dict(zip(detections[rows[real]].tolist(), tracks[columns[real]].tolist(), strict=True))
