"""Saving and loading the state of a detector as a tree of plain values and arrays."""

import functools
from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

#: Most values are of these types. `load` simply replaces them.
_REPLACED = frozenset({int, float, bool, str, dict, type(None)})
#: These are saved as they are.
_PLAIN = _REPLACED | {np.ndarray}


class StateError(ValueError):
    """Saved state does not fit the object that it is loaded into."""


class Stateful:
    """Saves the values named in `_saved`, and loads them into a fresh object.

    A value may be plain, a list, deque or dict of plain values, an array, a record array,
    another `Stateful`, or a list of those that the constructor has already filled. Arrays are
    filled in place.

    The names in `_saved` are part of the snapshot format, and never change. An attribute that
    is called something else has an entry in `_attribute_of`. A value or record field that older
    state lacks keeps its initial value. A stored name that nothing claims is a `StateError`, so
    a careless rename cannot reset a patient's state unnoticed.
    """

    __slots__ = ()
    _saved: ClassVar[tuple[str, ...]] = ()
    #: The attribute that holds each stored name, where the two differ.
    _attribute_of: ClassVar[Mapping[str, str]] = {}
    #: Stored names that `load` passes over: the subclass reads them itself, or they are obsolete.
    #: A record's field is written as "name.field".
    _skipped: ClassVar[tuple[str, ...]] = ()

    def save(self) -> dict[str, Any]:
        """The state, sharing memory with this object: pack it before feeding more."""
        saved = {}
        for name, attribute in _attributes(type(self)).items():  # type: ignore[arg-type]
            value = getattr(self, attribute)
            saved[name] = value if type(value) in _PLAIN else _save(value)
        return saved

    def load(self, saved: Mapping[str, Any]) -> None:
        attributes, skipped = _attributes(type(self)), self._skipped  # type: ignore[arg-type]
        for name, value in saved.items():
            if name in skipped:
                continue
            if name not in attributes:
                raise StateError(f"{type(self).__name__} has no place for the stored {name}")
            current = getattr(self, attributes[name])
            loaded = value if type(current) in _REPLACED else _load(current, value, name, skipped)
            setattr(self, attributes[name], loaded)


@functools.cache
def _attributes(kind: type[Stateful]) -> Mapping[str, str]:
    """Each stored name, with the attribute that holds it."""
    return {name: kind._attribute_of.get(name, name) for name in kind._saved}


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


def _load(current: Any, saved: Any, name: str, skipped: tuple[str, ...]) -> Any:
    if isinstance(current, Stateful):
        current.load(saved)
    elif isinstance(current, np.ndarray):
        _fill(current, saved, name, skipped)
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


def _fill(array: np.ndarray[Any, Any], saved: Any, name: str, skipped: tuple[str, ...]) -> None:
    if not isinstance(saved, np.ndarray) or saved.shape != array.shape:
        raise StateError(f"{name} has the shape {np.shape(saved)}, not {array.shape}")
    if array.dtype.names is None or array.dtype == saved.dtype:
        array[...] = saved
        return
    for field in saved.dtype.names or ():
        path = f"{name}.{field}"
        if path in skipped:
            continue
        if field not in array.dtype.names:
            raise StateError(f"there is no place for the stored {path}")
        _fill(array[field], saved[field], path, skipped)
