"""How near the search of orders comes to the shortest tour of random cities.

    python -m benchmarks.tours [--cities 50] [--tours 10] [--seconds 10]

The shortest tour comes from an integer program over the edges, solved by SciPy.
"""

import argparse
from time import process_time

from worker.processes import use_one_thread

use_one_thread()

import numpy as np  # noqa: E402
from scipy.optimize import Bounds, LinearConstraint, milp  # noqa: E402
from scipy.sparse import coo_array  # noqa: E402
from scipy.sparse.csgraph import connected_components  # noqa: E402

import cpso  # noqa: E402
from cpso.model.arrays import Floats  # noqa: E402


def random_distances(cities: int, seed: int) -> Floats:
    places = np.random.default_rng(seed).uniform(0, 1000, (cities, 2))
    return np.asarray(np.rint(np.linalg.norm(places[:, None] - places, axis=2)))


def shortest_tour(distances: Floats) -> float:
    """Each city has two edges, and each loop that misses a city is forbidden once it appears."""
    first, second = np.triu_indices(len(distances), 1)
    ends = np.append(first, second), np.tile(np.arange(first.size), 2)
    rows = [LinearConstraint(coo_array((np.ones(2 * first.size), ends)), 2, 2)]
    while True:
        found = milp(
            distances[first, second],
            constraints=rows,
            integrality=np.ones(first.size, dtype=int),
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0},
        )
        assert found.x is not None
        used = found.x > 0.5
        edges = coo_array((np.ones(used.sum()), (first[used], second[used])), distances.shape)
        count, loop_of = connected_components(edges, directed=False)
        if count == 1:
            return float(distances[first, second] @ used)
        for inside in loop_of == np.arange(count)[:, None]:
            rows.append(LinearConstraint(inside[first] & inside[second], ub=inside.sum() - 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cities", type=int, default=50)
    parser.add_argument("--tours", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=10)
    args, excesses = parser.parse_args(), []
    for seed in range(1, args.tours + 1):
        distances, n = random_distances(args.cities, seed), args.cities
        shortest, began = shortest_tour(distances), process_time()
        result = cpso.solve(
            {
                "variables": {"p": {"type": "integer", "shape": [n], "lower": 0, "upper": n - 1}},
                "parameters": {"D": distances},
                "minimize": "sum(D[p, roll(p, 1)])",
                "constraints": ["alldifferent(p)"],
                "settings": {"seed": seed, "time_limit": args.seconds},
            }
        )
        excesses.append(
            result.objective / shortest - 1 if result.feasible and result.objective else np.inf
        )
        print(
            f"tour {seed}: {excesses[-1]:.2%} too long, after {result.elapsed:.1f} s "
            f"({process_time() - began:.1f} CPU s)"
        )
    print(f"mean {np.mean(excesses):.2%}, worst {max(excesses):.2%}")


if __name__ == "__main__":
    main()
