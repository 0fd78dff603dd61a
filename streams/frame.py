"""The packet as a checksummed binary frame. docs/messages.md gives the layout byte by byte."""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from streams.errors import MessageError
from streams.packet import MAX_MESSAGE_BYTES, Packet, check_counts, check_packet

#: No JSON text can begin with these bytes, so one topic can carry both forms.
MAGIC = b"\xc5\xec"
VERSION = 1

_PREFIX = struct.Struct("<2sBBI")  # magic, version, flags, length of the whole frame
_FIELDS = struct.Struct("<QdddHB")  # seq, t, rate, uv, samples in a lead, leads
_CHECKSUM = struct.Struct("<I")
PREFIX_BYTES = _PREFIX.size
_MIN_BYTES = _PREFIX.size + _FIELDS.size + _CHECKSUM.size

_FLOAT_SAMPLES, _BACKLOG = 1, 2
_MISSING = -32768


def encode_frame(packet: Packet) -> bytes:
    """Two bytes a sample where every count fits in 16 bits, else four."""
    check_packet(packet)
    flags, samples = _pack_samples(packet.samples)
    patient = "" if packet.patient == packet.device else packet.patient
    names = [name.encode() for name in (packet.device, patient, *packet.leads)]
    n_leads, n_samples = packet.samples.shape
    body = b"".join(
        [
            _FIELDS.pack(packet.seq, packet.t, packet.rate, packet.uv, n_samples, n_leads),
            *(bytes([len(name)]) + name for name in names),
            samples,
        ]
    )
    length = _PREFIX.size + len(body) + _CHECKSUM.size
    frame = _PREFIX.pack(MAGIC, VERSION, flags | _BACKLOG * packet.backlog, length) + body
    return frame + _CHECKSUM.pack(zlib.crc32(frame))


def frame_length(prefix: bytes) -> int:
    """The length of a whole frame, from its first `PREFIX_BYTES` bytes."""
    if len(prefix) < PREFIX_BYTES:
        raise MessageError(f"the frame is cut short at {len(prefix)} bytes")
    magic, version, _, length = _PREFIX.unpack_from(prefix)
    if magic != MAGIC:
        raise MessageError("not a frame: it does not begin with the bytes C5 EC")
    if version != VERSION:
        raise MessageError(f"frame version {version} is unknown: this release reads {VERSION}")
    if not _MIN_BYTES <= length <= MAX_MESSAGE_BYTES:
        raise MessageError(
            f"the frame claims {length} bytes, outside {_MIN_BYTES} to {MAX_MESSAGE_BYTES}"
        )
    return int(length)


def decode_frame(frame: bytes) -> Packet:
    length = frame_length(frame)
    if length != len(frame):
        raise MessageError(f"the frame claims {length} bytes but has {len(frame)}")
    end = length - _CHECKSUM.size
    if zlib.crc32(memoryview(frame)[:end]) != _CHECKSUM.unpack_from(frame, end)[0]:
        raise MessageError("the frame's checksum is wrong")
    flags = frame[3]
    if flags & ~(_FLOAT_SAMPLES | _BACKLOG):
        raise MessageError(f"the frame has unknown flags {flags:#04x}")
    seq, t, rate, uv, n_samples, n_leads = _FIELDS.unpack_from(frame, _PREFIX.size)
    names, at = _read_names(frame, 2 + n_leads, end)
    if end - at != n_leads * n_samples * (4 if flags & _FLOAT_SAMPLES else 2):
        raise MessageError(f"the frame does not hold {n_leads} leads of {n_samples} samples")
    packet = Packet(
        device=names[0],
        patient=names[1] or names[0],
        seq=seq,
        t=t,
        rate=rate,
        uv=uv,
        leads=tuple(names[2:]),
        samples=_unpack_samples(frame, at, flags, (n_leads, n_samples)),
        backlog=bool(flags & _BACKLOG),
    )
    return check_packet(packet)


def _read_names(frame: bytes, count: int, end: int) -> tuple[list[str], int]:
    names = []
    at = _PREFIX.size + _FIELDS.size
    for _ in range(count):
        start, at = at + 1, at + 1 + frame[at]
        if at > end:
            raise MessageError("a name runs past the end of the frame")
        try:
            names.append(frame[start:at].decode())
        except UnicodeDecodeError:
            raise MessageError("a name in the frame is not UTF-8") from None
    return names, at


def _pack_samples(samples: NDArray[np.float32]) -> tuple[int, bytes]:
    missing = np.isnan(samples)
    if (missing | ((np.abs(samples) < -_MISSING) & (samples == np.rint(samples)))).all():
        return 0, np.where(missing, _MISSING, samples).astype("<i2").tobytes()
    return _FLOAT_SAMPLES, samples.astype("<f4").tobytes()


def _unpack_samples(
    frame: bytes, at: int, flags: int, shape: tuple[int, int]
) -> NDArray[np.float32]:
    stored = np.ndarray(shape, "<f4" if flags & _FLOAT_SAMPLES else "<i2", frame, at)
    samples = stored.astype(np.float32)
    if flags & _FLOAT_SAMPLES:
        check_counts(samples)
    else:
        samples[stored == _MISSING] = np.nan
    return samples
