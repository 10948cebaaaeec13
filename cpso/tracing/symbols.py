"""The objects that a traced function gets in place of numbers and arrays.

A symbol also has its value at the starting point. NumPy works out shapes, types and errors from
that value. A symbol that the function keeps after its call goes on as that value.
"""

import operator
import sys
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from cpso.model.arrays import Ints
from cpso.tracing.graph import Node, Unsupported
from cpso.tracing.recording import Recording

FLOAT, INTEGER, BOOLEAN = np.dtype(float), np.dtype(np.int64), np.dtype(bool)

_ARITHMETIC = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "matmul": np.matmul,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
}
_COMPARISONS = {
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}
_UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
_METHODS = """all any argmax argmin cumprod cumsum diagonal dot max mean min prod ravel repeat
    round squeeze std sum swapaxes take trace var"""
_METHODS_OF_COLUMNS = "all any cumprod cumsum max mean median min prod sum"
# On an array of objects, NumPy looks for each of these ufuncs as a method of the elements.
_METHODS_OF_ELEMENTS = """sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh
    arctanh exp exp2 expm1 log log2 log10 log1p sqrt cbrt hypot fabs rint deg2rad rad2deg radians
    degrees"""


class Symbol:
    """A number or an array that depends on the variables. Operations on it are recorded."""

    __slots__ = ("_node", "dtype", "recording")
    __array_priority__ = 1000
    __pandas_priority__ = 10_000

    def __init__(self, recording: Recording, node: Node, dtype: np.dtype[Any]) -> None:
        self.recording, self._node, self.dtype = recording, node, dtype

    @property
    def node(self) -> Node:
        return self._node

    @property
    def addresses(self) -> Ints:
        return self._node.addresses()

    @property
    def shape(self) -> tuple[int, ...]:
        return self._node.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def is_variable(self) -> bool:
        return self.recording.is_open and not self.node.is_constant

    def concrete(self) -> Any:
        """The value at the starting point, as the function would have had it."""
        value = self.node.value.astype(self.dtype)
        return value if isinstance(self, Array) else value[()]

    def _call(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        return self.recording.call(self.recording, function, args, kwargs)

    def _known(self, use: str) -> Any:
        """The value, for a use that has no formula."""
        if self.is_variable:
            self.recording.abandon(use)
        return self.concrete()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return self._call(function, *args, **kwargs)

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        return self._call(function, *args, **kwargs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """Code that insists on NumPy's own array gets one whose elements are symbols."""
        if not self.is_variable:
            values = np.asarray(self.concrete(), dtype)
            # Writing to this copy would leave the symbol as it was, so it must fail.
            values.flags.writeable = bool(copy) or not self.recording.is_open
            return values
        elements = [element_at(self.recording, k, self.dtype) for k in self.addresses.flat]
        if self.dtype == BOOLEAN:
            return np.array([bool(truth) for truth in elements], dtype).reshape(self.shape)
        if self.dtype == INTEGER and dtype is None:
            return np.array([operator.index(whole) for whole in elements]).reshape(self.shape)
        if dtype not in (None, object):
            self.recording.abandon("needs plain numbers")
        self.recording.expect_errors()
        self.recording.may_hide_nan = self.recording.has_python_numbers = True
        objects = np.fromiter(elements, object, len(elements)).reshape(self.shape)
        objects.flags.writeable = bool(copy)  # for the same reason
        return objects

    def __bool__(self) -> bool:
        truth = bool(self.concrete())  # raises NumPy's own error for several elements
        if not self.is_variable:
            return truth
        condition = self if self.dtype == BOOLEAN else self._call(np.not_equal, self, 0)
        return self.recording.decide(self.recording.graph.at(condition.addresses.reshape(())))

    def __float__(self) -> float:
        return float(self._known("needs a plain number"))

    def __int__(self) -> int:
        return int(self._known("needs a plain whole number"))

    def __complex__(self) -> complex:
        return complex(self._known("uses complex numbers"))

    def __index__(self) -> int:
        value = operator.index(self.concrete())
        return self.recording.whole_number(self.node) if self.is_variable else value

    def __reduce__(self) -> Any:
        return self._known("sends a value to another process or a file").__reduce__()

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, _: Any) -> Any:
        return self.__copy__()

    def _text(self, text: str) -> str:
        if self.is_variable:
            self.recording.unprinted.append((text, self.recording.place()))
        return text

    def __repr__(self) -> str:
        return self._text(repr(self.concrete()))

    def __str__(self) -> str:
        return self._text(str(self.concrete()))

    def __format__(self, specification: str) -> str:
        return self._text(format(self.concrete(), specification))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self.concrete(), name):
            raise AttributeError(f"A traced value has no attribute {name!r}")
        if self.recording.is_open and isinstance(self, Array):
            self.recording.abandon(f"uses .{name}, which has no formula")
        return getattr(self._known(f"uses .{name}, which has no formula"), name)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self._call(np.floor_divide, self, other), self._call(np.remainder, self, other)

    @property
    def T(self) -> Any:
        return self._call(np.transpose, self)

    @property
    def real(self) -> Any:
        if self.recording.may_be_complex and self.is_variable:
            self.recording.expect_finite(self.node)
        return self

    def conjugate(self) -> Any:
        return self

    conj = conjugate

    def copy(self, order: str = "C") -> Any:
        return self._call(np.copy, self, order) if isinstance(self, Array) else self

    def clip(self, min: Any = None, max: Any = None, **options: Any) -> Any:
        return self._call(np.clip, self, min, max, **options)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return self._call(np.astype, self, dtype, copy=copy)

    def reshape(self, *shape: Any, order: str = "C") -> Any:
        return self._call(np.reshape, self, shape[0] if len(shape) == 1 else shape, order=order)

    def transpose(self, *axes: Any) -> Any:
        return self._call(np.transpose, self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self, order: str = "C") -> Any:
        return self._call(np.ravel, self, order).copy()

    def item(self, *index: Any) -> Any:
        self.recording.has_python_numbers = True
        return _python_number(element_at(self.recording, self.addresses.item(*index), self.dtype))

    def tolist(self) -> Any:
        return self.item()


class Scalar(Symbol):
    """Stands for one of NumPy's numbers, which cannot be changed in place."""

    __slots__ = ()

    def __hash__(self) -> int:
        if self.is_variable and self.dtype != FLOAT:
            return hash(self.recording.whole_number(self.node))
        return hash(self._known("uses a value as a key, as a cache does"))

    def __round__(self, digits: int | None = None) -> Any:
        if digits is None:
            return self._python_integer(np.rint)
        return self._call(np.round, self, digits)

    def __floor__(self) -> Any:
        return self._python_integer(np.floor)

    def __ceil__(self) -> Any:
        return self._python_integer(np.ceil)

    def __trunc__(self) -> Any:
        return self._python_integer(np.positive)

    def _python_integer(self, rounding: np.ufunc) -> Any:
        self.recording.has_python_numbers = True
        return self._call(rounding, self.astype(float)).astype(int)


class Array(Symbol):
    """Stands for an array. A view of it shares its addresses, and so sees every assignment."""

    __slots__ = ("_addresses",)
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, recording: Recording, content: Node | Ints, dtype: np.dtype[Any]) -> None:
        is_node = isinstance(content, Node)
        super().__init__(recording, content if is_node else recording.graph.zero, dtype)  # type: ignore[arg-type]
        self._addresses: Ints | None = None if isinstance(content, Node) else content

    @property
    def node(self) -> Node:
        return self._node if self._addresses is None else self.recording.graph.at(self._addresses)

    @property
    def addresses(self) -> Ints:
        if self._addresses is None:
            self._addresses = self._node.addresses()
        return self._addresses

    @property
    def shape(self) -> tuple[int, ...]:
        return self._node.shape if self._addresses is None else self._addresses.shape

    def __len__(self) -> int:
        return len(self.addresses)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        return self._call(operator.getitem, self, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        self._call(operator.setitem, self, index, value)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = self._call(np.sort, self, axis)

    def tolist(self) -> Any:
        if not self.ndim:
            return self.item()
        return [part.tolist() for part in self]


class Column(Array):
    """Stands for a Series or a DataFrame, whose methods have other defaults than an array's."""

    __slots__ = ()

    @property
    def values(self) -> Array:
        return Array(self.recording, self.addresses, self.dtype)

    def to_numpy(self) -> Array:
        return self.values

    @property
    def T(self) -> Any:
        self.recording.abandon("transposes pandas data. Use .to_numpy() first")

    def copy(self, order: str = "C") -> Any:
        return self._labelled(super().copy())

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return self._labelled(super().astype(dtype))

    def _labelled(self, values: Any) -> Any:
        if not isinstance(values, Array):
            return values
        return Column(self.recording, values.addresses, values.dtype)

    def abs(self) -> Any:
        return self._call(np.absolute, self)

    def pow(self, exponent: Any) -> Any:
        return self._call(np.power, self, exponent)

    def std(self, axis: int | None = 0, ddof: int = 1) -> Any:
        return self._call(np.std, self, axis, ddof=ddof)

    def var(self, axis: int | None = 0, ddof: int = 1) -> Any:
        return self._call(np.var, self, axis, ddof=ddof)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice) and np.asarray(concrete(index)).dtype != BOOLEAN:
            self.recording.abandon("looks up a label of pandas. Use .to_numpy() first")
        if isinstance(index, slice) and self.recording.is_open:
            self.recording.withhold_proof("slices pandas data, whose rows pair by their labels")
        return self._labelled(super().__getitem__(index))


def _down_the_rows(function: Any) -> Callable[..., Any]:
    return lambda self, axis=0: self._call(function, self, axis)


def _python_number(element: Any) -> Any:
    return element if isinstance(element, Symbol) else element.item()


def _operator(ufunc: Any, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: self._call(ufunc, other, self)

    def apply(self: Symbol, *args: Any, **kwargs: Any) -> Any:
        # As an array does, this leaves the operation to an operand that declines ufuncs.
        if args and getattr(type(args[0]), "__array_ufunc__", True) is None:
            return NotImplemented
        return self._call(ufunc, self, *args, **kwargs)

    return apply


def _in_place(ufunc: Any) -> Callable[..., Any]:
    return lambda self, other: self._call(ufunc, self, other, out=(self,))


def _add_operators() -> None:
    for name, ufunc in _ARITHMETIC.items():
        setattr(Symbol, f"__{name}__", _operator(ufunc))
        setattr(Symbol, f"__r{name}__", _operator(ufunc, reflected=True))
        setattr(Array, f"__i{name}__", _in_place(ufunc))
    for name, other in (_COMPARISONS | _UNARY).items():
        setattr(Symbol, f"__{name}__", _operator(other))
    for name in _METHODS.split():
        setattr(Symbol, name, _operator(getattr(np, name)))
    for name in _METHODS_OF_COLUMNS.split():
        setattr(Column, name, _down_the_rows(getattr(np, name)))
    for name in _METHODS_OF_ELEMENTS.split():
        setattr(Scalar, name, _operator(getattr(np, name)))


_add_operators()
Real.register(Scalar)


def symbol_of(recording: Recording, node: Node, dtype: np.dtype[Any]) -> Any:
    """The result of an operation. As in NumPy, one with no dimensions is a number."""
    if node.shape:
        return Array(recording, node, dtype)
    return node.value.astype(dtype)[()] if node.is_constant else Scalar(recording, node, dtype)


def element_at(recording: Recording, address: Any, dtype: np.dtype[Any]) -> Any:
    return symbol_of(recording, recording.graph.at(np.asarray(address)), dtype)


def holds_symbols(value: Any) -> bool:
    """Whether this is a symbol, or has one in it as a list, a tuple or an array of objects."""
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= {float, int} and any(map(holds_symbols, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_symbols, value.flat))
    if _is_pandas(value):
        return holds_symbols(value.to_numpy())
    return isinstance(value, Symbol)


def concrete(value: Any) -> Any:
    """The same argument with each symbol replaced by its value at the starting point."""
    if isinstance(value, Symbol):
        return value.concrete()
    if _is_pandas(value):
        return concrete(value.to_numpy())
    if not holds_symbols(value):
        return value
    if isinstance(value, np.ndarray):
        return np.array(concrete(value.tolist()))
    parts = [concrete(part) for part in value]
    return parts if isinstance(value, list) else tuple(parts)


def as_symbol(recording: Recording, value: Any) -> Symbol:
    """Anything that NumPy takes for an array, as a symbol of this recording."""
    if isinstance(value, Symbol) and value.recording is recording:
        return value
    if isinstance(value, Symbol):  # kept from an earlier call, and so only a number now
        value = value.concrete()
    elif _is_pandas(value):
        value = _column_values(recording, value)
    elif isinstance(value, np.matrix | np.ma.MaskedArray):
        raise Unsupported(f"uses a {type(value).__name__}. Use a plain array")
    if holds_symbols(value):
        if isinstance(value, np.ndarray) and not value.ndim:
            return as_symbol(recording, value.item())
        parts = [as_symbol(recording, part) for part in value]
        dtype = np.result_type(*{part.dtype for part in parts})
        return Array(recording, np.array([part.addresses for part in parts]), dtype)
    values = np.asarray(value)
    if values.dtype == object:
        values = np.array(values.tolist())
    if values.dtype.kind not in "biuf" and not isinstance(value, int):
        _refuse_type(values.dtype, value)
    kind = Array if values.ndim else Scalar
    return kind(recording, recording.graph.constant(values), values.dtype)


def _refuse_type(dtype: np.dtype[Any], value: Any) -> NoReturn:
    what = "complex numbers" if dtype.kind == "c" else f"a value of type {type(value).__name__}"
    raise Unsupported(f"uses {what} with the variables")


def is_column(value: Any) -> bool:
    return isinstance(value, Column) or _is_pandas(value)


def _is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _column_values(recording: Recording, column: Any) -> Any:
    """pandas pairs rows by label and skips NaN in a sum, and a formula does neither."""
    for axis, labels in enumerate(column.axes):
        if not labels.equals(recording.pandas_labels.setdefault((axis > 0, len(labels)), labels)):
            raise Unsupported("uses pandas data with different indexes. Use .to_numpy()")
    recording.may_hide_nan = True
    return column.to_numpy()
