"""Reads and checks .nl files of growing size, each in a new process: CPU time and peak memory."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.nl.writer import Sum, nl_file

MEGABYTES = (2.5, 5, 10)
_TRIAL = 2000  # the size of the model whose file tells the bytes for each unit of size


def linear(size, draw):
    """Sparse rows of uneven length."""
    rows = [
        Sum(linear={draw.randrange(size): draw.randint(1, 9) for _ in range(draw.randint(2, 30))})
        for _ in range(size)
    ]
    for row in rows:
        row.lower = draw.randint(1, 99)
    return {"bounds": [(0, None)] * size, "objectives": [_total(size)], "rows": rows}


def dense(size, draw):
    """Full rows with short numbers, which is about the most terms for a byte."""
    rows = [
        Sum(linear={k: draw.randint(1, 9) for k in range(100)}, lower=1) for _ in range(size // 20)
    ]
    return {"bounds": [(0, None)] * 100, "objectives": [_total(100)], "rows": rows}


def quadratic(size, draw):
    """One objective with all the products."""
    count = int(size**0.5)
    terms = [f"o2 n{draw.random():.3f} o2 v{i} v{j}" for i in range(count) for j in range(count)]
    objective = Sum(f"o54 {len(terms)} {' '.join(terms)}")
    return {"bounds": [(0, 1)] * count, "objectives": [objective]}


def control(size, draw):
    """A nonlinear row for each step of time."""
    rows = [
        Sum(f"o2 n{draw.random():.4f} o0 o41 v{t} o5 v{size + t} n2", {t: -1, t + 1: 1}, 0, 0)
        for t in range(size - 1)
    ]
    return {"bounds": [(-5, 5)] * 2 * size, "objectives": [_total(size)], "rows": rows}


def mixed(size, draw):
    """Rows that each have their own six of twelve kinds of term: 924 shapes."""
    kinds = [*(f"o{code} v{{}}" for code in (15, 37, 39, 41, 43, 44, 46, 49)), "o2 v{} v0"]
    kinds += ["o5 v{} n2", "o5 v{} n3", "o3 n1 v{}"]
    rows = []
    for _ in range(size):
        terms = [kind.format(draw.randrange(size)) for kind in draw.sample(kinds, 6)]
        rows.append(Sum(f"o54 6 {' '.join(terms)}", upper=draw.randint(1, 99)))
    return {"bounds": [(1, 2)] * size, "objectives": [_total(size)], "rows": rows}


def defined(size, draw):
    """A defined variable for each variable, used in two rows."""
    rates = [Sum(f"o44 o2 n{draw.random():.4f} v{k}", {k: 2}) for k in range(size)]
    rows = [Sum(f"o2 v{size + k} v{size + k - 1}", upper=9) for k in range(1, size)]
    return {"bounds": [(0, 1)] * size, "objectives": [_total(size)], "rows": rows, "defined": rates}


def nested(size, draw):
    """One sum written as pairs, so that its tree is as deep as it is long."""
    terms = " ".join(f"o41 v{draw.randrange(1000)}" for _ in range(size))
    return {"bounds": [(0, 1)] * 1000, "objectives": [Sum("o0 " * (size - 1) + terms)]}


MODELS = (linear, dense, quadratic, control, mixed, defined, nested)


def _total(size):
    return Sum(linear=dict.fromkeys(range(size), 1))


def file_of(model, megabytes, form):
    size = _TRIAL
    for _ in range(3):  # indices grow longer with the size
        data = nl_file(**model(size, random.Random(1)), form=form)
        size = round(size * megabytes * 1e6 / len(data))
    return data


def measure(path):
    from cpso import read_file
    from cpso.lowering.checking import check

    began = time.process_time()
    document = read_file(path)
    read = time.process_time()
    check(document)
    checked = time.process_time()
    # Unlike ru_maxrss, this does not begin at the parent's peak.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print(f"{read - began:.1f} + {checked - read:.1f} s, {peak / 1000:.0f} MB", end="")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[model.__name__ for model in MODELS])
    parser.add_argument("--measure", help="only measure this file")
    args = parser.parse_args()
    if args.measure:
        return measure(args.measure)
    cases = [*((model, "text") for model in MODELS), (control, "little-endian")]
    cases = [case for case in cases if not args.only or case[0].__name__ in args.only]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.nl"
        for model, form in cases:
            cells = [f"{model.__name__}, {form}"]
            for megabytes in MEGABYTES:
                size = path.write_bytes(file_of(model, megabytes, form))
                command = [sys.executable, "-m", __spec__.name, "--measure", path]
                cells.append(f"{size / 1e6:.1f} MB: {subprocess.check_output(command, text=True)}")
            print(" | ".join(cells), flush=True)


if __name__ == "__main__":
    main()
