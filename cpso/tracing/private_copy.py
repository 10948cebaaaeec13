"""A private copy of a function and of what it refers to, for one call on symbols.

The copy shares its code with the original, and has its own globals and closure. There, `math`,
`np`, `float` and `max` are stand-ins that accept symbols. Lists, dictionaries and the user's own
objects are copied too, so a function that counts its calls or keeps a history leaves the caller's
counters and lists as they were.
"""

import builtins
import sys
import threading
from collections import defaultdict, deque
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from cpso.tracing.sources import catches_exceptions, has_is_true, is_users, names_in, place_of
from cpso.tracing.stand_ins import StandIns

# Beyond this many objects, or this depth, the rest are shared with the caller.
_MOST_COPIES = 20_000
_MOST_DEPTH = 40
_LONGEST_SEARCHED = 1000  # a longer container holds data, and its items are shared
_PLAIN = {int, float, bool, str, bytes, type(None)}
_WITH_STAND_INS = {"math", "numpy", "scipy"}
_NOT_COPIED = {*_WITH_STAND_INS, "pandas", *sys.stdlib_module_names}


class PrivateCopy:
    """Makes the copies for one call. Each object is copied once, so sharing is preserved."""

    def __init__(self, stand_ins: StandIns, function: Any) -> None:
        self._stand_ins = stand_ins
        self._copies: dict[int, tuple[Any, Any]] = {}
        """By the original's id: the original, which must stay alive, and its copy."""
        self._namespaces: dict[int, dict[str, Any]] = {}
        self._builtins = vars(builtins) | stand_ins.builtins() | {"__import__": self._import}
        self._depth = 0
        # The function may itself be installed as a package, which then counts as the user's.
        package = str(getattr(function, "__module__", "")).partition(".")[0]
        self._package = None if package in _NOT_COPIED | {"cpso"} else package
        self.handler: str | None = None
        """The place of a function that catches exceptions, if one was met."""
        self.identity_test: str | None = None
        """That of a function with `is True` or `is False`."""
        self.shared: list[Any] = []
        """The objects that were met and could not be copied."""

    def of(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if id(value) in self._copies:
            return self._copies[id(value)][1]
        if len(self._copies) >= _MOST_COPIES or self._depth >= _MOST_DEPTH:
            return value
        self._depth += 1
        try:
            return self._remember(value, self._copy(value))
        finally:
            self._depth -= 1

    def _remember(self, original: Any, copy: Any) -> Any:
        self._copies[id(original)] = original, copy
        return copy

    def _is_users(self, module_name: Any) -> bool:
        package = str(module_name).partition(".")[0]
        if package in (self._package, "__main__"):
            return True
        file = getattr(sys.modules.get(module_name), "__file__", None)
        return package not in _NOT_COPIED and (file is None or is_users(file))

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType and self._is_users(value.__globals__.get("__name__", "__main__")):
            return self._function(value)
        if kind is MethodType and self._is_users(value.__func__.__module__):
            return MethodType(self.of(value.__func__), self.of(value.__self__))
        if kind is partial:
            return partial(self.of(value.func), *self.of(value.args), **self.of(value.keywords))
        if kind in (tuple, list, dict, defaultdict, deque, set):
            return self._container(value)
        if isinstance(value, ModuleType):
            is_wanted = value.__name__.partition(".")[0] in _WITH_STAND_INS
            return _Module(self, value) if is_wanted or self._is_users(value.__name__) else value
        if isinstance(value, type):
            for method in self._methods(value).values():
                self._inspect(method)
        elif kind.__name__ in ("DataFrame", "Series") and kind.__module__.startswith("pandas"):
            return value.copy(deep=False)
        elif self._is_plain_object(value):
            return self._object(value)
        self.shared.append(value)
        return self._stand_ins.of(value)

    def _container(self, value: Any) -> Any:
        if len(value) > _LONGEST_SEARCHED:
            return value if isinstance(value, tuple) else value.copy()
        if isinstance(value, tuple):
            return tuple(map(self.of, value))
        copy = self._remember(value, value.copy())
        if isinstance(value, dict):
            copy.update({key: self.of(item) for key, item in value.items()})
        elif isinstance(value, list):
            copy[:] = map(self.of, value)
        return copy

    def _inspect(self, function: FunctionType) -> None:
        code = function.__code__
        if catches_exceptions(code):
            self.handler = self.handler or place_of(code.co_filename, code.co_firstlineno)
        if has_is_true(code):
            self.identity_test = place_of(code.co_filename, code.co_firstlineno)

    def _function(self, function: FunctionType) -> FunctionType:
        code, original = function.__code__, function.__globals__
        self._inspect(function)
        if id(original) not in self._namespaces:
            self._namespaces[id(original)] = original | {"__builtins__": self._builtins}
        namespace = self._namespaces[id(original)]
        cells = function.__closure__ or ()
        new = [cell for cell in cells if id(cell) not in self._copies]
        for cell in new:
            self._remember(cell, CellType())
        closure = tuple(self._copies[id(cell)][1] for cell in cells)
        copy = FunctionType(code, namespace, function.__name__, None, closure)
        self._remember(function, copy)
        for cell in new:
            try:
                contents = cell.cell_contents
            except ValueError:  # a variable that has no value yet
                continue
            self._copies[id(cell)][1].cell_contents = self.of(contents)
        for name in sorted(names_in(code) & original.keys()):
            # A function that is first met during the call must not undo what the call assigned.
            if namespace.get(name) is original[name]:
                namespace[name] = self.of(original[name])
        copy.__defaults__ = self.of(function.__defaults__)
        copy.__kwdefaults__ = self.of(function.__kwdefaults__)
        vars(copy).update(self.of(vars(function)))
        return copy

    def _methods(self, kind: type) -> dict[str, FunctionType]:
        members = {
            name: member for base in kind.__mro__[::-1] for name, member in vars(base).items()
        }
        return {
            name: member
            for name, member in members.items()
            if type(member) is FunctionType and self._is_users(member.__module__)
        }

    def _is_plain_object(self, value: Any) -> bool:
        """Whether all of an object's state is in its __dict__, and nothing happens at its end."""
        kind: Any = type(value)
        if kind in (SimpleNamespace, threading.local):
            return True
        return (
            self._is_users(kind.__module__)
            and kind.__new__ is object.__new__
            and not any(vars(base).get("__slots__") for base in kind.__mro__)
            and not hasattr(kind, "__del__")
            and hasattr(value, "__dict__")
        )

    def _object(self, value: Any) -> Any:
        kind: Any = type(value)
        copy = self._remember(value, kind.__new__(kind))
        for name, method in self._methods(kind).items():
            if name == "__call__" or not name.startswith("__"):
                vars(copy)[name] = MethodType(self.of(method), copy)
        vars(copy).update({name: self.of(field) for name, field in vars(value).items()})
        return copy

    def callable(self, function: Any) -> Any:
        """The copy of a function, or of the `__call__` of an object."""
        copy = self.of(function)
        return getattr(copy, "__dict__", {}).get("__call__", copy)

    def _import(self, *args: Any, **kwargs: Any) -> Any:
        return self.of(builtins.__import__(*args, **kwargs))


class _Module:
    """A module whose members are replaced by their copies or stand-ins as they are read."""

    def __init__(self, copier: PrivateCopy, module: ModuleType) -> None:
        self.__copier, self.__module = copier, module

    def __getattr__(self, name: str) -> Any:
        member = vars(self)[name] = self.__copier.of(getattr(self.__module, name))
        return member
