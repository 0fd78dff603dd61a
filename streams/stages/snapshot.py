"""A stage's state as bytes: versioned, compressed and checksummed. Never pickle."""

import functools
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np
from isal import isal_zlib
from numpy.lib import format as npy

from streams.messages.errors import SnapshotError

_MAGIC = b"CSS1"
_ARRAY = 1
_MAX_STATE_BYTES = 32 * 2**20


def pack_snapshot(kind: str, version: int, state: dict[str, Any]) -> bytes:
    """`state` is a tree of plain values and arrays, as `Stateful.save` gives."""
    # ISA-L writes the same format as zlib, several times as fast.
    return _MAGIC + isal_zlib.compress(_encoder.encode((kind, version, state)), level=1)


@contextmanager
def open_snapshot(data: bytes, kind: str, newest: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """Give the version and the state. Whatever fails while loading it is a `SnapshotError`."""
    try:
        found, version, state = _decoder.decode(_inflate(data))
        if found != kind:
            raise SnapshotError(f"this is a snapshot of the {found} stage, not the {kind} stage")
        if version > newest:
            raise SnapshotError(f"snapshot version {version} is newer than this release's {newest}")
        yield version, state
    except SnapshotError:
        raise
    except (zlib.error, ValueError, TypeError, LookupError, AttributeError) as error:
        raise SnapshotError(f"the snapshot cannot be loaded: {error}") from error


def _inflate(data: bytes) -> bytes:
    if not data.startswith(_MAGIC):
        raise SnapshotError("not a snapshot: it does not begin with CSS1")
    inflater = zlib.decompressobj()
    plain = inflater.decompress(data[len(_MAGIC) :], _MAX_STATE_BYTES)
    if not inflater.eof:
        raise SnapshotError("the snapshot is cut short or too large")
    return plain


@functools.cache
def _describe(dtype: np.dtype[Any]) -> msgspec.Raw:
    return msgspec.Raw(msgspec.msgpack.encode(npy.dtype_to_descr(dtype)))


def _pack_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        content = (_describe(value.dtype), value.shape, value.tobytes())
        return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(content))
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} cannot be saved")


def _tuples(descr: Any) -> Any:
    """Undo MessagePack's turning of a dtype's tuples into lists."""
    if isinstance(descr, str):
        return descr
    return [(name, _tuples(kind), *map(tuple, shape)) for name, kind, *shape in descr]


@functools.lru_cache(maxsize=64)
def _dtype(description: bytes) -> np.dtype[Any]:
    """Every bed has the same few record types, which are slow to make."""
    return npy.descr_to_dtype(_tuples(msgspec.msgpack.decode(description)))


def _unpack_array(code: int, data: memoryview) -> np.ndarray[Any, Any]:
    if code != _ARRAY:
        raise SnapshotError(f"the snapshot has a value of unknown type {code}")
    description, shape, content = _array_decoder.decode(data)
    return np.frombuffer(content, _dtype(bytes(description))).reshape(shape).copy()


_encoder = msgspec.msgpack.Encoder(enc_hook=_pack_numpy)
_array_decoder = msgspec.msgpack.Decoder(tuple[msgspec.Raw, list[int], memoryview])
_decoder = msgspec.msgpack.Decoder(tuple[str, int, dict[str, Any]], ext_hook=_unpack_array)
