"""The scales of the charts, called in the browser."""

import math
import random
import re

import pytest

SCALES = """async ([kind, samples]) => {
    const make = (await import("/static/charts/scales.js"))[kind];
    return samples.map((values) => {
        const { height, ticks, labels } = make(values);
        return { ticks, labels, heights: values.map(height), places: ticks.map(height) };
    });
}"""


def random_samples(signs):
    """Triples of values at any size, from nearly equal to many decades apart."""
    draw = random.Random(1)
    for _ in range(300):
        size, spread = draw.uniform(-30, 30), 10 ** draw.uniform(-7, 1.5)
        yield [draw.choice(signs) * 10 ** (size + spread * share) for share in (0, 0.3, 1)]


def test_every_axis_labels_its_ticks_truly_and_in_one_format(page, editor):
    cases = {"linearScale": random_samples([1, 1, -1]), "logScale": random_samples([1, 1, 1, 0])}
    for kind, samples in cases.items():
        for scale in page.evaluate(SCALES, [kind, list(samples)]):
            labels = scale["labels"]
            assert len(set(labels)) == len(labels) >= 2, scale
            assert list(map(float, labels)) == pytest.approx(scale["ticks"], rel=1e-12, abs=0)
            assert all(-1e-6 <= place <= 1 + 1e-6 for place in scale["heights"] + scale["places"])
            assert len({"e" in label for label in labels if label != "0"}) == 1, labels
            if kind == "linearScale":
                formats = {re.sub(r"^-?\d+|\d(?=\d*(e|$))", "", label) for label in labels}
                assert len(formats - {""}) <= 1, labels


def test_a_log_axis_gives_equal_ratios_equal_distances_and_puts_zero_below(page, editor):
    values = [1e12, 5e3, 700, 1e-4]
    (scale,) = page.evaluate(SCALES, ["logScale", [[*values, 0]]])
    top, *others, zero = scale["heights"]
    per_decade = [
        (top - height) / math.log10(values[0] / value)
        for height, value in zip(others, values[1:], strict=True)
    ]
    assert per_decade == pytest.approx([per_decade[0]] * 3)
    assert 0 < zero < others[-1]
    assert scale["labels"] == ["0", "1e-3", "1e0", "1e3", "1e6", "1e9", "1e12"]
