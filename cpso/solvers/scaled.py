"""A program seen from one point, in units where every variable and row has size about 1."""

import numpy as np
from scipy.sparse import csr_array

from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.solvers.least_norm import DENSE_UP_TO
from cpso.tolerances import EXACT

_NUDGE = 1e-10  # units, by which a point is moved inside its bounds
STEEPEST = 1e28  # a larger derivative is that of a root at zero
_FLATTEST = 1e-4  # a row's unit is at least this share of its value
_LEAST_UNIT = 1e-250
_PLAIN_SLOPE = 100.0  # IPOPT's own scaling brings steeper rows down to this
UNDEFINED = 1e20  # stands in for a scaled value that is not finite, so a line search steps back


class Scaled:
    """Steps are y = (x - origin) / unit over the free variables. Row 0 is the objective."""

    def __init__(
        self,
        derivatives: Derivatives,
        equality: Mask,
        origin: Floats,
        bounds: Bounds,
        unit: Floats,
        linear: Mask | None = None,
    ) -> None:
        """Those `linear` rows that the bounds already satisfy are set aside."""
        self.derivatives = derivatives
        self.equality = equality
        self.origin = origin
        self.lower, self.upper = bounds
        self.free = np.flatnonzero(self.lower < self.upper)
        self.unit = np.where(self.lower < self.upper, unit, 0.0)
        self.low = (self.lower - origin)[self.free] / unit[self.free]
        self.high = (self.upper - origin)[self.free] / unit[self.free]
        self._entry_units = self.unit[derivatives.columns]

        self.at_origin = self.values(origin)
        self.row_unit = np.zeros(derivatives.height)
        np.maximum.at(self.row_unit, derivatives.rows, np.abs(slopes := self.entries(origin)))
        self.moves = np.bincount(derivatives.rows, self._entry_units, derivatives.height) > 0
        """The rows that a step could make bind or fail."""
        if linear is not None:
            ends = [(end - origin) / unit for end in bounds]
            rise = np.where(slopes > 0, ends[1][derivatives.columns], ends[0][derivatives.columns])
            most = self.at_origin + np.bincount(
                derivatives.rows, np.where(slopes, slopes * rise, 0), derivatives.height
            )
            self.moves[1:] &= ~(linear & ~equality & (most[1:] <= 0))
        # Where a slope vanishes it says nothing about size, and the value must.
        self.row_unit = np.maximum(self.row_unit, _FLATTEST * np.abs(self.at_origin))
        self.row_unit[~(self.row_unit > _LEAST_UNIT)] = 1.0

    def in_plain_units(self, scales_rows: bool = True) -> "Scaled":
        """The same program in the user's units, which often carry a modeller's knowledge."""
        bounds = self.lower, self.upper
        plain = Scaled(
            self.derivatives, self.equality, self.origin, bounds, np.ones(self.unit.size)
        )
        plain.row_unit, plain.moves = (
            np.maximum(scales_rows * plain.row_unit / _PLAIN_SLOPE, 1.0),
            self.moves,
        )
        return plain

    def unscaled(self, duals: Floats) -> Floats:
        return duals * self.row_unit.item(0) / self.row_unit[1:]

    def is_hopeless(self, allowance: Floats) -> bool:
        """Whether the origin is undefined, or breaks a row that no step can change."""
        residuals = np.where(self.equality, np.abs(self.at_origin[1:]), self.at_origin[1:])
        broken = residuals > allowance + EXACT * self.row_unit[1:]
        return not np.isfinite(self.at_origin).all() or bool(broken[~self.moves[1:]].any())

    def point(self, y: Floats) -> Floats:
        if y.size == self.origin.size:
            x = self.origin + self.unit * y
        else:
            x = self.origin.copy()
            x[self.free] += self.unit[self.free] * y
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def inside(self, x: Floats) -> Floats:
        """x*log(x) has no value on the bound 0, and sqrt(x) no slope. Just inside, both do."""
        gap = _NUDGE * self.unit
        return np.minimum(np.maximum(x, self.lower + gap), self.upper - gap)

    def values(self, x: Floats) -> Floats:
        values = self.derivatives.values(x)
        return values if np.isfinite(values).all() else self.derivatives.values(self.inside(x))

    def entries(self, x: Floats) -> Floats:
        """The Jacobian's entries for each unit of y, in the rows' own units. Always finite."""
        entries = self.derivatives.entries(x)
        if not np.abs(entries).max(initial=0.0) < STEEPEST:
            entries = self.derivatives.entries(self.inside(x))
            entries[~np.isfinite(entries)] = 0.0
        return entries * self._entry_units

    def dense_jacobian(self, x: Floats) -> Floats:
        derivatives = self.derivatives
        matrix = np.zeros((derivatives.height, derivatives.size))
        matrix[derivatives.rows, derivatives.columns] = self.entries(x)
        if self.free.size < derivatives.size:
            matrix = matrix[:, self.free]
        return matrix / self.row_unit[:, None]

    def jacobian(self, x: Floats) -> Floats | csr_array:
        """Scaled, over the free variables; dense if that is small."""
        derivatives = self.derivatives
        if derivatives.height * derivatives.size <= DENSE_UP_TO:
            return self.dense_jacobian(x)
        return derivatives.matrix(self.entries(x) / self.row_unit[derivatives.rows])[:, self.free]

    def violation(self, values: Floats) -> float:
        """The largest scaled violation of a row that moves; infinite if anything is undefined."""
        if not np.isfinite(values).all():
            return np.inf
        scaled = values[1:] / self.row_unit[1:] * self.moves[1:]
        return float(np.where(self.equality, np.abs(scaled), scaled).max(initial=0.0))
