"""The gaps between neighbouring points of a front."""

from itertools import combinations

import numpy as np
from scipy.spatial import Delaunay, KDTree

from cpso.engine.fronts.hypervolume import normalised
from cpso.model.arrays import Floats, Ints

_ACROSS = np.array([[1, -1, 0], [1, 1, -2]]).T / np.sqrt([2, 6])  # the plane normal to (1, 1, 1)
_FEWEST_TO_TRIANGULATE = 5
_EMPTY = 0.499  # of a pair's distance: no third point is this near to the middle of neighbours


def holes(values: Floats) -> Ints:
    """Pairs of neighbours, first those that span the largest area."""
    if len(values) < 2:
        return np.zeros((0, 2), dtype=np.intp)
    shares = normalised(values)
    if shares.shape[1] == 2:
        order = shares[:, 0].argsort()
        pairs = np.column_stack([order[:-1], order[1:]])
    else:
        pairs = _gabriel_graph(shares)
    sides = np.sort(np.abs(shares[pairs[:, 0]] - shares[pairs[:, 1]]), axis=1)
    areas = sides[:, -1] * sides[:, -2]
    return pairs[np.argsort(-areas, kind="stable")]


def _gabriel_graph(shares: Floats) -> Ints:
    if len(shares) < _FEWEST_TO_TRIANGULATE:
        pairs = np.array(list(combinations(range(len(shares)), 2)))
    else:
        # The front may be a line, which only a joggled triangulation takes.
        triangles = Delaunay(shares @ _ACROSS, qhull_options="QJ").simplices
        pairs = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    a, b = shares[pairs.T]
    nearest = KDTree(shares).query((a + b) / 2)[0]
    neighbours: Ints = pairs[nearest >= _EMPTY * np.linalg.norm(a - b, axis=1)]
    return neighbours
