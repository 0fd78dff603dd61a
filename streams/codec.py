"""Messages to bytes and back. Every decoder raises only `MessageError`."""

import functools
import itertools
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np

from streams.control import Admission
from streams.errors import MessageError
from streams.events import Beats, Event
from streams.frame import MAGIC, decode_frame
from streams.packet import (
    MAX_LEADS,
    MAX_MESSAGE_BYTES,
    Packet,
    check_counts,
    check_name,
    check_packet,
    check_time,
)

MAX_BEATS_IN_BATCH = 10_000
#: Counting the objects and arrays in a message bounds its nesting without parsing it.
MAX_CONTAINERS = 200

_Message = TypeVar("_Message")
_encoder = msgspec.json.Encoder()


class PacketJson(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A stretch of ECG from one device."""

    v: Literal[1]
    device: str
    patient: str | None = None
    seq: int
    t: float
    rate: float
    uv: float
    leads: dict[str, list[int | float | None]]
    backlog: bool = False


class _Typed(msgspec.Struct):
    type: str | None = None


def encode(message: msgspec.Struct) -> bytes:
    """Any event or control record as JSON."""
    return _encoder.encode(message)


def decode(data: bytes, kind: type[_Message]) -> _Message:
    """JSON as a message of the given type."""
    message: _Message = _decode(data, kind)
    return message


def decode_event(data: bytes) -> Event:
    """A record of the beats, trends or alerts topic."""
    event: Event = _decode(data, Event)
    return event


def encode_packet_json(packet: Packet) -> bytes:
    leads = {
        name: [None if x != x else int(x) if x.is_integer() else x for x in row]
        for name, row in zip(packet.leads, packet.samples.tolist(), strict=True)
    }
    return encode(
        PacketJson(
            v=1,
            device=packet.device,
            patient=packet.patient,
            seq=packet.seq,
            t=packet.t,
            rate=packet.rate,
            uv=packet.uv,
            leads=leads,
            backlog=packet.backlog,
        )
    )


def decode_packet(data: bytes) -> Packet:
    """A packet in either form, binary frame or JSON."""
    if data.startswith(MAGIC):
        return decode_frame(data)
    wire = decode(data, PacketJson)
    if not 1 <= len(wire.leads) <= MAX_LEADS:
        raise MessageError(f"a packet has 1 to {MAX_LEADS} leads, not {len(wire.leads)}")
    rows = list(wire.leads.values())
    if len({len(row) for row in rows}) > 1:
        raise MessageError("the leads differ in length")
    try:
        counts = np.array(rows, dtype=np.float64)
    except OverflowError:
        counts = np.array([[np.inf]])
    check_counts(counts)
    packet = Packet(
        device=wire.device,
        patient=wire.device if wire.patient is None else wire.patient,
        seq=wire.seq,
        t=wire.t,
        rate=wire.rate,
        uv=wire.uv,
        leads=tuple(wire.leads),
        samples=counts.astype(np.float32),
        backlog=wire.backlog,
    )
    return check_packet(packet)


def decode_ecg_record(data: bytes) -> Packet | Admission:
    """A record of the ecg topic: the signal stage's input."""
    if b'"admission"' in data and not data.startswith(MAGIC) and _is_admission(data):
        return _decode_admission(data)
    return decode_packet(data)


def decode_beats_record(data: bytes) -> Beats | Admission:
    """A record of the beats topic: the variability stage's input."""
    if b'"admission"' in data and _is_admission(data):
        return _decode_admission(data)
    return check_beats(decode(data, Beats))


def check_beats(beats: Beats) -> Beats:
    """Give `beats` back if it keeps to the contract."""
    check_name(beats.patient, "patient")
    check_time(beats.t)
    count = len(beats.times)
    if count > MAX_BEATS_IN_BATCH:
        raise MessageError(f"a batch has at most {MAX_BEATS_IN_BATCH} beats, not {count}")
    if beats.start is not None and not 0 <= beats.start <= beats.t:
        raise MessageError("start must be from 0 to t")
    if any(later <= earlier for earlier, later in itertools.pairwise(beats.times)):
        raise MessageError("times must rise")
    if count and not (beats.times[0] >= 0 and beats.times[-1] <= beats.t):
        raise MessageError("times must be from 0 to t")
    if len(beats.labels) not in (0, count) or beats.labels.strip("NSVFQ"):
        raise MessageError("labels must give one of N, S, V, F and Q for each beat")
    if len(beats.pr_ms) not in (0, count) or any(ms and not 0 < ms < 1000 for ms in beats.pr_ms):
        raise MessageError("pr_ms must give null or 1 to 999 for each beat")
    if any(not 0 <= index < count for index in beats.breaks):
        raise MessageError("breaks must be indices into times")
    return beats


def _is_admission(data: bytes) -> bool:
    return decode(data, _Typed).type == "admission"


def _decode_admission(data: bytes) -> Admission:
    admission = decode(data, Admission)
    check_name(admission.patient, "patient")
    check_time(admission.t)
    return admission


@functools.cache
def _decoder(kind: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind)


def _decode(data: bytes, kind: Any) -> Any:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MessageError(f"the message has {len(data)} bytes, over {MAX_MESSAGE_BYTES}")
    if data.count(b"[") + data.count(b"{") > MAX_CONTAINERS:
        raise MessageError(f"the message nests or lists over {MAX_CONTAINERS} objects and arrays")
    try:
        return _decoder(kind).decode(data.removeprefix(b"\xef\xbb\xbf"))
    except msgspec.ValidationError as error:
        raise MessageError(f"a field is wrong: {str(error)[:200]}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise MessageError(f"not valid UTF-8 JSON: {error}") from None
