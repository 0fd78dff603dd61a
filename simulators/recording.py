"""What every reader gives, and how it is cut into the stages' messages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True)
class SignalRecording:
    """ECG that is read in pieces."""

    name: str
    rate_hz: float
    #: Microvolts a count.
    uv: float
    leads: tuple[str, ...]
    length_s: float
    #: Gives (seconds from the start, counts with a row for each lead), NaN where missing.
    pieces: Callable[[], Iterator[tuple[float, NDArray[np.float32]]]]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class BeatRecording:
    """Beats without a signal."""

    name: str
    #: Seconds from the start.
    times_s: NDArray[np.float64]
    #: One AAMI class for each beat, or empty if the source has none.
    labels: str
    warnings: list[str] = field(default_factory=list)
