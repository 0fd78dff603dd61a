"""What the stages publish. What is not known is None, never NaN or 0."""

from typing import Literal

import msgspec

from alerting.alert import Alert


class Beats(msgspec.Struct, frozen=True, kw_only=True, tag="beats"):
    """The beats found in a few seconds of signal, or sent by a source that has only RR."""

    v: Literal[1] = 1
    patient: str
    #: The signal's time when the batch was closed.
    t: float
    #: R-peak times to 0.1 ms, rising, with filter delay removed.
    times: list[float]
    #: One AAMI class for each beat: N, S, V, F or Q. Empty if the source gives no labels.
    labels: str = ""
    #: Where the signal of this batch began. Unless a gap lies between, the last batch's `t`.
    start: float | None = None
    #: Indices of beats whose preceding interval spans a gap or noise, so is no RR interval.
    breaks: list[int] = []
    #: For each beat, milliseconds from its P wave's peak to its R peak. Empty if not sought.
    pr_ms: list[int | None] = []
    #: A rhythm under which heart rate variability says nothing about the sinus node.
    rhythm: Literal["af", "paced", "vf"] | None = None
    retrospective: bool = False


class Trend(msgspec.Struct, frozen=True, kw_only=True, tag="trend"):
    """The variability measures at the end of one minute of signal."""

    v: Literal[1] = 1
    patient: str
    t: float
    hr: float | None = None
    retrospective: bool = False


Event = Beats | Trend | Alert
