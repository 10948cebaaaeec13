"""Damages .nl files at random. Each must be read and checked, or refused, and promptly."""

import argparse
import random
import time
from collections import Counter
from pathlib import Path

from benchmarks.nl.reading import MODELS
from benchmarks.nl.writer import FORMS, Sum, nl_file
from cpso.formats.nl.operators import OPERATORS, PIECEWISE_LINEAR
from cpso.formats.nl.translation import translate
from cpso.lowering.checking import check
from cpso.schema.errors import InvalidProblem

_WORDS = [
    *(b"-1", b"0", b"1", b"2147483647", b"9" * 30, b"1e308", b"-1e308", b"nan", b"inf", b"", b"#"),
    *(b"o54", b"o64", b"o35", b"o11", b"v0", b"n0", b"f0 1", b"h3:abc", b"S0 1 sosno", b"5 1 1"),
]
_LONGEST_SAMPLE = 20_000  # bytes; more cases find more than longer ones


def samples():
    """Every operator and segment, in every form."""
    rows = [Sum("o64 2 n-1 n0.5 n2 v0", upper=9)]
    for code, (arity, _) in OPERATORS.items():
        if code != PIECEWISE_LINEAR:
            operands = " ".join(["v0", "o41 v1", "v3"][: arity or 3])
            rows.append(Sum(f"o{code} {'' if arity else 3} {operands}", {2: 1.5}, -9, 9))
    files = [nl_file(**model(20, random.Random(1))) for model in MODELS[:-1]]
    for form in FORMS:
        for part in (rows[k::4] for k in range(4)):
            parts = [Sum("o2 v0 s2", {1: 1})], part, [Sum("o44 v0", {1: 2})], {0: 0.5}
            files.append(nl_file([(0, 1)] * 3, *parts, discrete=(0, 0, 1, 0, 0), form=form))
    return files


def damage(data, draw):
    for _ in range(draw.choice([1, 1, 1, 2, 5])):
        lines, at = data.split(b"\n"), draw.randrange(len(data) + 1)
        line, other = draw.randrange(len(lines)), draw.randrange(len(lines))
        match draw.randrange(7):
            case 0:
                lines = [data[:at]]
            case 1:
                lines = [data[:at] + draw.randbytes(1) + data[at + draw.randrange(2) :]]
            case 2:
                del lines[line]
            case 3:
                lines.insert(line, lines[other])
            case 4:
                lines[line], lines[other] = lines[other], lines[line]
            case 5:
                lines[line] = lines[line][:1] + draw.choice([*_WORDS, b"%d" % draw.randrange(80)])
            case _:
                words = lines[line].split(b" ")
                words[draw.randrange(len(words))] = draw.choice(_WORDS)
                lines[line] = b" ".join(words)
        data = b"\n".join(lines)
    return data


def fuzz(files, cases, seed):
    """How many were read and refused, and the most CPU seconds that one took."""
    draw, outcomes, slowest = random.Random(seed), Counter(), 0.0
    for case in range(cases):
        data = damage(draw.choice(files), draw)
        began = time.process_time()
        try:
            check(translate(data).document)
            outcomes["read"] += 1
        except InvalidProblem:
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"Case {case} of seed {seed}: {data!r}")
            raise
        slowest = max(slowest, time.process_time() - began)
    return outcomes, slowest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="more .nl files to start from")
    parser.add_argument("--cases", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    more = [file.read_bytes() for file in args.files if file.stat().st_size <= _LONGEST_SAMPLE]
    outcomes, slowest = fuzz(samples() + more, args.cases, args.seed)
    print(f"{outcomes['read']:,} read, {outcomes['refused']:,} refused, slowest {slowest:.2f} s")


if __name__ == "__main__":
    main()
