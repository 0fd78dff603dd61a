"""The variability stage: one patient's beats in, trends and advisories out."""

from detectors.state import Stateful
from streams.control import Admission
from streams.events import Beats, Event, Trend
from streams.snapshot import open_snapshot, pack_snapshot
from streams.variability_settings import VariabilitySettings


class VariabilityStage(Stateful):
    """Follows `streams.stage.Stage`."""

    _saved = ("patient", "discharged", "_end", "_last", "_count")

    def __init__(self, patient: str, settings: VariabilitySettings | None = None) -> None:
        self.patient = patient
        self.discharged = False
        self._end: float | None = None
        self._last = -1.0
        self._count = 0

    def feed(self, message: Beats | Admission, /) -> list[Event]:
        if isinstance(message, Admission):
            self.discharged = message.state == "discharged"
            return []
        events: list[Event] = []
        for t in message.times:
            if self._end is None:
                self._end = (t if message.start is None else message.start) + 60
            if t >= self._end:
                end, hr = round(self._end, 4), float(self._count) or None
                events.append(Trend(patient=self.patient, t=end, hr=hr, no_verdict="learning"))
                self._end += 60 * ((t - self._end) // 60 + 1)
                self._count = 0
            self._count += t > self._last
            self._last = max(self._last, t)
        return events

    def flush(self) -> list[Event]:
        return []

    def snapshot(self) -> bytes:
        return pack_snapshot("variability", 1, self.save())

    @classmethod
    def restore(
        cls, data: bytes, settings: VariabilitySettings | None = None
    ) -> "VariabilityStage":
        with open_snapshot(data, "variability", 1) as (_, state):
            stage = cls(state["patient"], settings)
            stage.load(state)
        return stage
