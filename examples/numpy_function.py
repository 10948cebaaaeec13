"""A SciPy program with one import changed: python examples/numpy_function.py

A depot should be near five towns, but land is dear around each of them.
"""

import numpy as np
from scipy import optimize

import cpso

TOWNS = np.array([[1.0, 1.5], [8.0, 2.0], [5.0, 5.0], [2.0, 8.0], [9.0, 9.0]])
DEMAND = np.array([3.0, 2.0, 4.0, 1.0, 2.0])


def yearly_cost(site):
    distances = np.linalg.norm(TOWNS - site, axis=1)
    rent = np.sum(12 * DEMAND * np.exp(-(distances**2) / 4))
    return DEMAND @ distances + rent


if __name__ == "__main__":
    given = {"x0": [9.5, 0.5], "bounds": [(0, 10), (0, 10)]}
    local = optimize.minimize(yearly_cost, **given)
    best = cpso.minimize(yearly_cost, **given, seed=1)
    print(f"SciPy: {local.fun:.2f} at {local.x.round(2)}")
    print(f"CPSO:  {best.fun:.2f} at {best.x.round(2)}. {best.message}")
    print("The formula:", cpso.trace(yearly_cost, **given)["minimize"])
