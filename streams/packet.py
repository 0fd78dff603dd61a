"""The ECG packet and its limits."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from streams.errors import MessageError

MIN_RATE_HZ, MAX_RATE_HZ = 100.0, 2000.0
MIN_LENGTH_S, MAX_LENGTH_S = 0.01, 30.0
MAX_LEADS = 12
MAX_NAME_BYTES = 128
MAX_SEQ = 2**63 - 1
#: The year 2286. A later time is nearly always milliseconds given as seconds.
MAX_TIME_S = 1e10
#: The largest count that single precision holds exactly, which covers 24-bit converters.
MAX_COUNT = 2**24
#: Room for the largest packet (12 leads, 2,000 Hz, 30 s) as JSON.
MAX_MESSAGE_BYTES = 8 * 2**20


class Packet(msgspec.Struct, frozen=True, kw_only=True, eq=False, gc=False):
    """A stretch of ECG from one device."""

    device: str
    patient: str
    seq: int
    #: Time of the first sample, in seconds.
    t: float
    #: Samples a second.
    rate: float
    #: Microvolts a count.
    uv: float
    leads: tuple[str, ...]
    #: Counts, C-contiguous and writable, one row for each lead. NaN is a missing sample.
    samples: NDArray[np.float32]
    #: Stored by the device and sent late: analysed apart from the live signal.
    backlog: bool = False

    @property
    def length_s(self) -> float:
        return int(self.samples.shape[1]) / self.rate

    @property
    def end(self) -> float:
        """The time at which the next packet should begin."""
        return self.t + self.length_s


def check_name(name: str, what: str) -> None:
    """Refuse an id that could not serve as a Kafka key, a header and a line of text."""
    if not name or not name.isprintable() or len(name.encode()) > MAX_NAME_BYTES:
        raise MessageError(f"{what} must be 1 to {MAX_NAME_BYTES} bytes of printable text")


def check_rate(rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise MessageError(
            f"sampling rate {rate_hz:g} Hz is outside {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz"
        )


def check_time(t: float, what: str = "t") -> None:
    if not 0 <= t < MAX_TIME_S:
        raise MessageError(f"{what} is {t:g}, which is not a Unix time in seconds")


def check_packet(packet: Packet) -> Packet:
    """Give `packet` back if it keeps to the contract."""
    check_name(packet.device, "device")
    check_name(packet.patient, "patient")
    check_rate(packet.rate)
    check_time(packet.t)
    if not 0 <= packet.seq <= MAX_SEQ:
        raise MessageError(f"seq must be from 0 to {MAX_SEQ}")
    if not (math.isfinite(packet.uv) and 1e-6 <= packet.uv <= 1e6):
        raise MessageError(f"uv is {packet.uv:g}: give microvolts a count, from 1e-6 to 1e6")
    if not 1 <= len(packet.leads) <= MAX_LEADS:
        raise MessageError(f"a packet has 1 to {MAX_LEADS} leads, not {len(packet.leads)}")
    for lead in packet.leads:
        check_name(lead, "a lead's name")
    if len(set(packet.leads)) != len(packet.leads):
        raise MessageError("two leads have the same name")
    # Half a sample of slack, because a fractional rate cannot hit the limits exactly.
    slack_s = 0.5 / packet.rate
    if not MIN_LENGTH_S - slack_s <= packet.length_s <= MAX_LENGTH_S + slack_s:
        raise MessageError(f"the packet is {packet.length_s:.4g} s long, outside 10 ms to 30 s")
    return packet


def check_counts(samples: NDArray[np.floating]) -> None:
    if (np.abs(samples) > MAX_COUNT).any():
        raise MessageError(f"a sample is beyond {MAX_COUNT} counts: scale the counts and set uv")
