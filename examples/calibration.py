"""Calibrates an epidemic model to daily counts: python examples/calibration.py"""

import numpy as np
from scipy.integrate import solve_ivp

import cpso

# Made-up counts: this model with contact 1.7, recovery 0.45 and 2 first cases, and some noise.
SICK = [2, 9, 18, 80, 165, 291, 301, 262, 180, 133, 79, 61, 33, 26]
DAYS = np.arange(len(SICK))
PEOPLE = 800


def simulate(x):
    def rates(_, state):
        healthy, sick = state
        infections = x["contact"] * healthy * sick / PEOPLE
        return [-infections, infections - x["recovery"] * sick]

    start = [PEOPLE - x["first_cases"], x["first_cases"]]
    return {"simulated": solve_ivp(rates, DAYS[[0, -1]], start, t_eval=DAYS, rtol=1e-8).y[1]}


PROBLEM = {
    "tables": {"days": {"rows": [{"sick": count} for count in SICK]}},
    "variables": {"contact": [0.1, 5], "recovery": [0.05, 2], "first_cases": [0.1, 20]},
    # With an output for each day, a trial teaches far more than one sum of squares would.
    "outputs": {"simulated": {"over": "days"}},
    "fit": "sick ~ simulated",
    "settings": {"evaluations": 60, "seed": 1},
}

if __name__ == "__main__":
    result = cpso.solve(PROBLEM, evaluate=simulate)
    for name, value in result.x.items():
        print(f"{name} = {value:.3f} ± {result.fit.standard_errors[name]:.3f}")
