"""Saving and loading the state of a detector as a tree of plain values and arrays."""

from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np


class StateError(ValueError):
    """Saved state does not fit the object that it is loaded into."""


class Stateful:
    """Saves the attributes named in `_saved`, and loads them into a fresh object.

    An attribute may be a plain value, a list, deque or dict of plain values, an array, a record
    array, another `Stateful`, or a list of those that the constructor has already filled.
    Everything is stored by name, so an attribute or record field that a later release adds
    keeps its initial value when older state is loaded. Arrays are filled in place.
    """

    __slots__ = ()
    _saved: ClassVar[tuple[str, ...]] = ()

    def save(self) -> dict[str, Any]:
        """The state, sharing memory with this object: pack it before feeding more."""
        return {name: _save(getattr(self, name)) for name in self._saved}

    def load(self, saved: Mapping[str, Any]) -> None:
        for name in self._saved:
            if name in saved:
                setattr(self, name, _load(getattr(self, name), saved[name], name))


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Stateful)


def _save(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.save()
    if _holds_objects(value):
        return [item.save() for item in value]
    if isinstance(value, deque):
        return list(value)
    return value


def _load(current: Any, saved: Any, name: str) -> Any:
    if isinstance(current, Stateful):
        current.load(saved)
    elif isinstance(current, np.ndarray):
        _fill(current, saved, name)
    elif _holds_objects(current):
        if len(saved) != len(current):
            raise StateError(f"{name} has {len(saved)} parts, not {len(current)}")
        for item, state in zip(current, saved, strict=True):
            item.load(state)
    elif isinstance(current, deque):
        return deque(saved, current.maxlen)
    else:
        return saved
    return current


def _fill(array: np.ndarray[Any, Any], saved: Any, name: str) -> None:
    if not isinstance(saved, np.ndarray) or saved.shape != array.shape:
        raise StateError(f"{name} has the shape {np.shape(saved)}, not {array.shape}")
    if array.dtype.names is None or array.dtype == saved.dtype:
        array[...] = saved
        return
    for field in set(array.dtype.names) & set(saved.dtype.names or ()):
        _fill(array[field], saved[field], f"{name}.{field}")
