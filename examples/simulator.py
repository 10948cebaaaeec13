"""Tunes a thermostat by simulating the room that it heats: python examples/simulator.py"""

import numpy as np

import cpso

HOURS = np.arange(0, 12, 0.02)
OUTSIDE = 4 + 3 * np.sin(HOURS / 2)


def simulate(x):
    """A room that starts at 12 °C and should be at 20 °C, with radiators that warm up slowly."""
    room, radiators, summed_error, used = 12.0, 0.0, 0.0, 0.0
    temperatures = []
    for outside in OUTSIDE:
        error = 20 - room
        summed_error += error * 0.02
        power = min(max(x["gain"] * error + x["reset"] * summed_error, 0), 1.5 * x["heaters"])
        radiators += (power - radiators) * 0.02 / 0.4
        room += (2 * radiators - 0.3 * (room - outside)) * 0.02
        used += power * 0.02
        temperatures.append(room)
    misses = np.array(temperatures) - 20
    return {"discomfort": np.mean(misses**2), "overshoot": misses.max(), "energy": used}


PROBLEM = {
    "variables": {
        "gain": [0, 10],
        "reset": [0, 5],
        "heaters": {"type": "integer", "lower": 1, "upper": 8},
    },
    "outputs": ["discomfort", "overshoot", "energy"],
    "minimize": "discomfort + 0.02*energy + 0.3*heaters",
    # The last uses no output, so the simulator never sees a point that breaks it.
    "constraints": ["overshoot <= 0.5", "reset <= gain"],
    "settings": {"evaluations": 150, "seed": 1},
}

if __name__ == "__main__":
    result = cpso.solve(PROBLEM, evaluate=simulate)
    print(result.message, result.x, result.outputs, sep="\n")
