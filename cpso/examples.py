"""The ready-made problems."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

_PACKAGE = Path(__file__).parent
# Each file of examples/ is a request body as it stands. Their titles are here, in the order shown.
_CATALOGUE = {
    "can": ("Drinks can", "The least metal that holds 330 ml and still fits a hand."),
    "p7": ("Paper's P7", "A quadratic between a parabola and a line, with no upper bounds."),
    "p3": ("Paper's P3", "Many equal peaks, few of them in the feasible region."),
    "eggholder": ("Eggholder", "A rugged surface whose deepest pit lies on the edge."),
    "pressure_vessel": ("Pressure vessel", "Plate comes in steps of 1/16 inch."),
    "pipe": ("Pipe size", "One variable chooses from a list of standard diameters."),
    "curve_fit": ("Curve fit", "A damped oscillation fitted to 200 noisy readings."),
    "portfolio": ("Portfolio", "The least risk for a required return, in at most four assets."),
    "transport": ("Transport plan", "Three plants supply five markets over routes that congest."),
    "diet": ("Diet", "The cheapest day's food from a table, with a least amount of each."),
    "product_mix": ("Product mix", "A linear program, with what each cost and limit is worth."),
    "tour": ("Delivery round", "The shortest order of twelve towns, with a rule on one of them."),
    "circle_packing": ("Circle packing", "The largest ten equal circles that fit in a square."),
    "beam_front": ("Light or stiff beam", "Mass against sag: the trade-off between the two."),
    "infeasible": ("No solution", "A line that misses a disc: the answer names the conflict."),
}


class Example(BaseModel):
    id: str
    title: str
    description: str
    problem: dict[str, Any]


def load_examples() -> list[Example]:
    folder = _PACKAGE / "example_files"
    if not folder.is_dir():  # a checkout, not a wheel
        folder = _PACKAGE.parent / "examples"
    return [
        Example(
            id=name,
            title=title,
            description=description,
            problem=json.loads((folder / f"{name}.json").read_bytes()),
        )
        for name, (title, description) in _CATALOGUE.items()
    ]
