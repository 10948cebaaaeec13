"""Versions of functions that cannot take symbols: Python's own, `math`, and parts of SciPy.

Only the private copy of the user's function sees them. On plain numbers each calls the original.
"""

import builtins
import math
import sys
from collections.abc import Callable
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse, special

from cpso.tracing import dispatch
from cpso.tracing.recording import Recording
from cpso.tracing.symbols import FLOAT, Array, Scalar, Symbol, as_symbol, concrete, holds_symbols

_MATH_AS_IN_NUMPY = """sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp exp2
    expm1 log1p log2 log10 sqrt cbrt fabs fmod radians degrees isnan isinf isfinite"""
_MATH: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): getattr(np, name) for name in _MATH_AS_IN_NUMPY.split()},
    math.pow: np.float_power,
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.hypot: lambda *sides: np.sqrt(sum(side**2 for side in sides)),
    math.erf: special.erf,
    math.erfc: special.erfc,
    math.gamma: special.gamma,
    math.lgamma: special.gammaln,
}
_MATH_OF_SEQUENCES: dict[Any, Callable[..., Any]] = {
    math.fsum: lambda terms: sum(terms, 0.0),
    math.dist: lambda p, q: np.sqrt(sum((a - b) ** 2 for a, b in zip(p, q, strict=True))),
}
_NORMAL = ("pdf", "logpdf", "cdf", "sf")
_MAKE_BUFFERS: set[Any] = {
    *(np.zeros, np.ones, np.empty, np.full, np.eye, np.identity, np.array, np.copy, np.diag),
    *(np.zeros_like, np.ones_like, np.empty_like, np.full_like),
}


class StandIns:
    """The stand-ins for one recording.

    With `buffers`, np.zeros and its kin give arrays that traced values can be assigned to. Other
    libraries may refuse such arrays, so a function is first tried without them.
    """

    def __init__(self, recording: Recording, buffers: bool) -> None:
        self.recording, self.buffers = recording, buffers
        self.could_use_buffers = False

    def builtins(self) -> dict[str, Any]:
        return {
            "float": self._converter(float),
            "int": self._converter(int),
            "max": partial(self._extreme, max),
            "min": partial(self._extreme, min),
            "sum": _sum,
            "any": partial(_quantifier, any, np.any),
            "all": partial(_quantifier, all, np.all),
            "isinstance": _isinstance,
            "print": self._print,
        }

    def of(self, original: Any) -> Any:
        """What stands in for a library's function or object; or the original, if nothing does."""
        if original is np.float64:
            return self._converter(np.float64)
        if original is getattr(sys.modules.get("scipy.stats"), "norm", self):
            return _Normal(self.recording, original)
        if sparse.issparse(original):
            return _SparseMatrix(self.recording, original)
        if isinstance(original, type) or not callable(original) or not _is_hashable(original):
            return original
        if original in _MATH or original in _MATH_OF_SEQUENCES:
            return partial(self._math, original)
        if isinstance(original, np.ufunc):
            return _Ufunc(self._numpy, original)
        if original in _MAKE_BUFFERS or original is np.piecewise or dispatch.has_rule(original):
            return partial(self._numpy, original)
        return original

    def _numpy(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """NumPy would not notice the symbols in a list, as in np.sum([a, b])."""
        recording = self.recording
        if holds_symbols(args) or holds_symbols([*kwargs.values()]):
            return dispatch.call(recording, function, args, kwargs)
        result = function(*args, **kwargs)
        if function not in _MAKE_BUFFERS or not recording.is_open:
            return result
        self.could_use_buffers = True
        if function in (np.empty, np.empty_like) and result.dtype == FLOAT:
            result.fill(0.0)  # what the memory happened to hold must not reach the formula
        return dispatch.as_buffer(recording, result) if self.buffers else result

    def _math(self, function: Any, /, *args: Any) -> Any:
        if function in _MATH_OF_SEQUENCES:
            args = tuple(list(arg) for arg in args)
        if not holds_symbols(args):
            return function(*args)
        self.recording.has_python_numbers = True
        if function in _MATH_OF_SEQUENCES:
            return _MATH_OF_SEQUENCES[function](*args)
        return _MATH[function](*(self._number(float, arg) for arg in args))

    def _number(self, kind: type, value: Any) -> Any:
        if isinstance(value, np.ndarray) and holds_symbols(value):
            value = as_symbol(self.recording, value)
        if not isinstance(value, Symbol):
            return kind(value)
        if not value.is_variable:
            return kind(value.concrete())
        if kind is np.float64:
            return value.astype(float, copy=False)
        kind(np.zeros(value.shape))  # raises NumPy's own error for an array
        return value.item().astype(kind)

    def _converter(self, kind: type) -> type:
        """A class that serves as `float` or `int` does: to convert, in isinstance, as a dtype."""

        def convert(_: type, *args: Any, **kwargs: Any) -> Any:
            is_simple = len(args) == 1 and not kwargs
            return self._number(kind, args[0]) if is_simple else kind(*args, **kwargs)

        fields = {"original": kind, "dtype": np.dtype(kind), "__new__": convert}
        return _Converter(kind.__name__, (), fields)

    def _extreme(self, function: Any, /, *args: Any, **options: Any) -> Any:
        """As a formula's max or min, so that no branch has to be followed."""
        if options or not args:
            return function(*args, **options)
        recording, whole = self.recording, np.max if function is max else np.min
        items = list(args[0]) if len(args) == 1 and not isinstance(args[0], Array) else args
        values = items[0] if items is args and len(args) == 1 else items
        if not holds_symbols(values) or not recording.is_open:
            return function(values)
        are_numbers = all(isinstance(item, Scalar | int | float | np.number) for item in items)
        if not (values.ndim == 1 if isinstance(values, Array) else are_numbers):
            return function(values)
        recording.has_python_numbers = True
        if len(values) > 2 and recording.ranges.is_defined(as_symbol(recording, values).node):
            return whole(as_symbol(recording, values))

        def better(best: Any, other: Any) -> Any:
            """Python keeps the earlier one unless the later is better, which NaN never is."""
            is_better = other > best if function is max else other < best
            if not isinstance(is_better, Symbol):
                return other if is_better else best
            return np.where(is_better, other, best)

        return reduce(better, values)

    def _print(self, *values: Any, **options: Any) -> None:
        """Prints nothing, since the call is no evaluation. Text that is printed does no harm."""
        recording = self.recording
        if options.get("file") not in (None, sys.stdout, sys.stderr) or not recording.is_open:
            return print(*values, **options)
        printed = " ".join(value for value in values if isinstance(value, str))
        recording.unprinted = [entry for entry in recording.unprinted if entry[0] not in printed]
        return None


class _Converter(type):
    """The class of the stand-ins for `float` and `int`, which pass for the originals."""

    original: type

    def __instancecheck__(cls, value: Any) -> bool:
        return _isinstance(value, cls.original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or cls.original == other

    def __hash__(cls) -> int:
        return hash(cls.original)


class _Ufunc:
    """A ufunc that also notices the symbols in a list."""

    def __init__(self, call: Callable[..., Any], ufunc: np.ufunc) -> None:
        self._call, self._ufunc = call, ufunc

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._call(self._ufunc, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._ufunc, name)
        return partial(self._call, found) if name in ("reduce", "accumulate", "outer") else found


class _Normal:
    """`scipy.stats.norm`, with formulas for its density and its distribution function."""

    def __init__(self, recording: Recording, original: Any) -> None:
        self._recording, self._original = recording, original

    def __call__(self, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        if not holds_symbols([loc, scale]):
            return self._original(loc, scale)
        methods = {name: partial(self._formula, name, loc=loc, scale=scale) for name in _NORMAL}
        return SimpleNamespace(**methods)

    def __getattr__(self, name: str) -> Any:
        if name in _NORMAL:
            return partial(self._formula, name)
        return getattr(self._original, name)

    def _formula(self, name: str, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
        if not holds_symbols([x, loc, scale]):
            return getattr(self._original, name)(x, loc, scale)
        x, loc, scale = (as_symbol(self._recording, value) for value in (x, loc, scale))
        # SciPy gives NaN for a scale that is not positive, and so does the logarithm here.
        if name in ("cdf", "sf"):
            if not (self._recording.ranges.of(scale.node).low > 0).all():
                scale = np.exp(np.log(scale))
            return special.ndtr((x - loc if name == "cdf" else loc - x) / scale)
        logarithm = -(((x - loc) / scale) ** 2) / 2 - np.log(scale) - math.log(math.tau) / 2
        return logarithm if name == "logpdf" else np.exp(logarithm)


class _SparseMatrix:
    """A sparse matrix that can multiply a traced vector."""

    __array_ufunc__ = None  # so that an array leaves `vector @ matrix` to this class

    def __init__(self, recording: Recording, original: Any) -> None:
        self._recording, self._original = recording, original

    def __matmul__(self, other: Any) -> Any:
        if not holds_symbols(other):
            return self._original @ other
        recording, vector = self._recording, as_symbol(self._recording, other)
        if vector.shape != self._original.shape[1:]:
            recording.abandon("multiplies a sparse matrix by something else than a vector")
        recording.expect_finite(vector.node)  # the formula multiplies by zeros that SciPy skips
        return Array(recording, recording.graph.product(self._original, vector.node), FLOAT)

    dot = __matmul__

    def __rmatmul__(self, other: Any) -> Any:
        return self.T @ other if np.ndim(other) == 1 else other @ self._original

    @property
    def T(self) -> "_SparseMatrix":
        return _SparseMatrix(self._recording, self._original.T)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _sum(terms: Any, /, start: Any = 0) -> Any:
    if isinstance(terms, Array) and terms.ndim and type(start) in (int, float):
        return start + np.sum(terms, axis=0)
    return sum(terms, start)


def _quantifier(original: Callable[..., Any], whole: Callable[..., Any], truths: Any) -> Any:
    if isinstance(truths, Array) and truths.ndim == 1:
        truths.recording.has_python_numbers = True
        return whole(truths)
    return original(truths)


def _isinstance(value: Any, kinds: Any) -> bool:
    if not isinstance(value, Symbol):
        return builtins.isinstance(value, kinds)
    number, recording = concrete(value), value.recording
    answer = builtins.isinstance(number, kinds)
    may_be_pythons = (
        isinstance(value, Scalar) and value.is_variable and recording.has_python_numbers
    )
    if may_be_pythons and builtins.isinstance(number.item(), kinds) != answer:
        recording.withhold_proof("asks whether a number is Python's or NumPy's")
    return answer
