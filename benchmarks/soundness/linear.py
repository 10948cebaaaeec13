"""Linear and mixed-integer linear models, solved by enumeration or built around their optimum."""

import random
from itertools import combinations, permutations, product

import numpy as np

from benchmarks.soundness.cases import BINARY, Case, dot, steep, whole


def cover(rng: random.Random) -> Case:
    """Projects that must cover a need, with a dear way to fall short."""
    count = rng.choice([3, 5, 8, 12, 30])
    sizes = [rng.randint(20, 99) for _ in range(count)]
    costs = [round(size * rng.uniform(5, 7), 2) for size in sizes]
    need, penalty = int(sum(sizes) * rng.uniform(0.3, 1.02)), steep(rng)
    cheapest = {0: 0.0}
    for size, cost in zip(sizes, costs, strict=True):
        for total, spent in list(cheapest.items()):
            cheapest[total + size] = min(cheapest.get(total + size, np.inf), spent + cost)
    best = min(spent + penalty * max(need - total, 0) for total, spent in cheapest.items())
    names = [f"y{k}" for k in range(count)]
    variables = dict.fromkeys(names, BINARY) | {"short": [0, rng.choice([None, need, 1e9])]}
    rows = [(f"{dot(sizes, names)} + short", ">=", str(need))]
    return Case(variables, f"{dot(costs, names)} + {penalty}*short", rows, best)


def fixed_charges(rng: random.Random) -> Case:
    """Sources with a cost to open, switched by their capacity or by a big-M."""
    count = rng.randint(2, 7)
    prices, charges = (
        [round(rng.uniform(*span), 3) for _ in range(count)] for span in ((5, 60), (100, 900))
    )
    limits = [round(rng.uniform(20, 60), 2) for _ in range(count)]
    need, penalty = round(sum(limits) * rng.uniform(0.2, 0.9), 1), steep(rng)

    def cost(opened: tuple[int, ...]) -> float:
        total, left = float(np.dot(opened, charges)), need
        for price, limit in sorted(zip(prices, np.multiply(opened, limits), strict=True)):
            total, left = total + price * min(left, limit), left - min(left, limit)
        return total + penalty * left

    flows, switches = ([f"{letter}{k}" for k in range(count)] for letter in ("q", "on"))
    variables = {name: [0, None] for name in [*flows, "short"]} | dict.fromkeys(switches, BINARY)
    rows = [(" + ".join([*flows, "short"]), rng.choice([">=", "=="]), str(need))]
    for flow, switch, limit in zip(flows, switches, limits, strict=True):
        big = rng.choice([limit, steep(rng)])
        rows += [(flow, "<=", f"{big}*{switch}")] + [(flow, "<=", str(limit))] * (big != limit)
    objective = f"{dot(prices, flows)} + {dot(charges, switches)} + {penalty}*short"
    return Case(variables, objective, rows, min(map(cost, product((0, 1), repeat=count))))


def budget(rng: random.Random) -> Case:
    """Projects within a budget, whose rest goes into bonds."""
    count, rate = rng.randint(3, 11), rng.choice([0.02, 0.04, 0.06])
    costs = [rng.randint(20, 70) for _ in range(count)]
    gains = [round(cost * rng.uniform(0.02, 0.12), 3) for cost in costs]
    money = sum(costs) * rng.choice([0.25, 0.5])
    plans = np.array(list(product((0, 1), repeat=count)))
    best = (plans @ gains + rate * (money - plans @ costs))[plans @ costs <= money].max()
    names = [f"p{k}" for k in range(count)]
    variables = dict.fromkeys(names, BINARY) | {"bonds": [0, None]}
    rows = [(f"bonds + {dot(costs, names)}", "<=", str(money))]
    return Case(variables, f"-{rate}*bonds - ({dot(gains, names)})", rows, -float(best))


def schedule(rng: random.Random) -> Case:
    """Jobs on one machine, kept apart by a big-M."""
    count, big = rng.randint(2, 4), steep(rng)
    lengths, weights, releases = ([rng.randint(1, 30) / 2 for _ in range(count)] for _ in range(3))

    def cost(order: tuple[int, ...]) -> float:
        clock = total = 0.0
        for job in order:
            clock = max(clock, releases[job])
            total, clock = total + weights[job] * clock, clock + lengths[job]
        return total

    starts = [f"s{k}" for k in range(count)]
    end = rng.choice([None, 200.0])
    variables: dict[str, object] = {s: [r, end] for s, r in zip(starts, releases, strict=True)}
    rows = []
    for a, b in combinations(range(count), 2):
        variables[f"o{a}_{b}"] = BINARY
        rows.append((f"s{a} + {lengths[a]}", "<=", f"s{b} + {big}*o{a}_{b}"))
        rows.append((f"s{b} + {lengths[b]}", "<=", f"s{a} + {big}*(1 - o{a}_{b})"))
    return Case(variables, dot(weights, starts), rows, min(map(cost, permutations(range(count)))))


def planted_program(rng: random.Random) -> Case:
    """A linear program built from its optimum, often degenerate and without bounds."""
    count = rng.randint(2, 8)
    x, cost = [rng.randint(0, 9) for _ in range(count)], np.zeros(count)
    names, variables, rows = [f"x{j}" for j in range(count)], {}, []
    for j, name in enumerate(names):
        at_bound = rng.random() < 0.3
        variables[name] = (
            [x[j], None]
            if at_bound
            else rng.choice([[None, None], [-5, None], [-5, 50], [-1e9, 1e9]])
        )
        cost[j] += at_bound * rng.choice([0, 1, 3, steep(rng)])
    for _ in range(rng.randint(count, 2 * count)):
        slopes = np.array([rng.randint(-4, 5) * (rng.random() < 0.7) for _ in names])
        if not slopes.any():
            continue
        kind = rng.choice(["binds", "binds", "binds", "equal", "slack"])
        cost -= (kind != "slack") * rng.randint(0, 4) * slopes
        level = int(slopes @ x) + 3 * (kind == "slack")
        rows.append((dot(slopes.tolist(), names), "==" if kind == "equal" else "<=", str(level)))
    moves = [f"({name} - {value})" for name, value in zip(names, x, strict=True)]
    return Case(variables, f"{dot(cost.tolist(), moves)} + 17", rows, 17.0, is_convex=True)


def far_optimum(rng: random.Random) -> Case:
    """A tiny gain on a variable that two rows allow to go very far."""
    reach, share = 10.0 ** rng.randint(4, 12), rng.choice([0.5, 0.75, 0.9])
    gain, floor = rng.choice([0.3, 20, 200]) / reach, rng.choice([0, 1000])
    variables = {"x": [0, None], "z": [0, None], "y": [0, 5]}
    rows = [("x + y", ">=", "1.5"), ("x - z", "<=", "5"), (f"z - {share}*x", "<=", str(reach))]
    objective, best = f"y + {floor} - {gain}*x", floor - gain * (reach + 5) / (1 - share)
    if rng.random() < 0.5:  # the same with a convex part, so that no linear program solves it
        variables["w"], objective = [-3, 4], f"{objective} + (w - 1)^2"
    return Case(variables, objective, rows, best, is_convex=True)


def whole_equation(rng: random.Random) -> Case:
    """Whole numbers on a line, which may hold none, beside a term that under- or overflows."""
    a, b, total = rng.randint(7, 40), rng.randint(7, 40), rng.randint(100, 900)
    totals = [i + j for i in range(201) for j in range(201) if a * i + b * j == total]
    rate = rng.choice([750, 900, 5000])
    term = rng.choice(
        ["exp(-{}*k)", "1/(1 + exp({}*k))", "erfc({}*k)", "(k/9)^{}", "k*exp(-{}*k)^2"]
    )
    variables = {"k": [1, 4], "i": whole(0, 200), "j": whole(0, 200)}
    rows = [(f"{a}*i + {b}*j", "==", str(total))]
    best = min(totals) + 1.0 if totals else None
    return Case(variables, f"{term.format(rate)} + k + i + j", rows, best)


def supply(rng: random.Random) -> Case:
    """Two plants and some shops, with just enough or just too little to go round."""
    needs = [rng.randint(5, 60) for _ in range(rng.randint(2, 4))]
    spare = rng.choice([-3, -0.1, 0, 1e-3, 2])
    first, prices = rng.randint(1, sum(needs) - 4), (rng.randint(1, 5), rng.randint(6, 9))
    names = [[f"f{plant}_{shop}" for shop in range(len(needs))] for plant in range(2)]
    rows = [(f"{a} + {b}", ">=", str(need)) for a, b, need in zip(*names, needs, strict=True)]
    limits = first, sum(needs) - first + spare
    rows += [(" + ".join(own), "<=", str(limit)) for own, limit in zip(names, limits, strict=True)]
    objective = " + ".join(f"{p}*({' + '.join(own)})" for p, own in zip(prices, names, strict=True))
    best = None if spare < 0 else float(prices[0] * first + prices[1] * (sum(needs) - first))
    return Case({n: [0, None] for own in names for n in own}, objective, rows, best, is_convex=True)


def nearly_parallel(rng: random.Random) -> Case:
    """Two lines that cross very far out, where the optimum is."""
    tilt, reach = 2.0 ** -rng.choice([10, 20, 27, 33, 37]), rng.choice([None, 1e13])
    variables = {name: [reach and -reach, reach] for name in "ab"}
    objective = f"abs(a + b) + abs(a + {1 + tilt!r}*b - 1) + 1"
    if rng.random() < 0.5:
        variables["n"], objective = whole(0, 3), f"{objective} + {rng.choice(['n', 'n^2'])}"
    return Case(variables, objective, [], 1.0, error=1e-14 / tilt)


FAMILIES = [
    nearly_parallel,
    cover,
    fixed_charges,
    budget,
    schedule,
    planted_program,
    far_optimum,
    whole_equation,
    supply,
]
