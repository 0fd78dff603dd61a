"""VT and VF, from the waveform and from runs of ventricular beats together."""

from alerting.board import TICKS_PER_S, Board, ticks
from alerting.limits import AlarmLimits
from alerting.signal_rules import STEP
from detectors.ecg.fibrillation import Look
from detectors.ecg.rhythm_options import VfOptions
from detectors.state import Stateful

#: A window looks like an arrhythmia once it holds about this much of one.
_SEEN_AFTER = ticks(1.5)
#: Looks that are kept: enough for the longest `vf_s`.
_KEPT = 20
#: The alarm ends on the mean of this many looks.
_ENDS_OVER = 4
#: Looks that cover a run by the time that its last beat is reported.
_RUN_LOOKS = 4


class VentricularRules(Stateful):
    """`vt` and `vf`."""

    __slots__ = ("_board", "_fibrillation", "_odds", "_options", "_run_at", "limits")
    _saved = ("_odds", "_fibrillation", "_run_at")

    def __init__(self, board: Board, limits: AlarmLimits, options: VfOptions) -> None:
        self._board, self.limits, self._options = board, limits, options
        self._odds: list[float] = []
        self._fibrillation: list[float] = []
        #: When a run of beats last met the definition of VT.
        self._run_at = 0

    @property
    def active(self) -> bool:
        held = self._board.held
        return "vt" in held or "vf" in held

    def forget(self) -> None:
        self._odds, self._fibrillation = [], []

    def look(self, now: int, look: Look) -> None:
        self._odds = [*self._odds[1 - _KEPT :], look.odds]
        self._fibrillation = [*self._fibrillation[1 - _KEPT :], look.fibrillation]
        if look.odds > 0:
            self._sustained(now, look)
        elif self.active and self._has_ended(now):
            self._board.drop("vf", "Fibrillation has ended")
            self._board.drop("vt", "VT has ended")

    def _has_ended(self, now: int) -> bool:
        calm = _mean(self._odds[-_ENDS_OVER:]) < self._options.end_odds
        return calm and now - self._run_at > 2 * TICKS_PER_S

    def run(self, now: int, onset: int, rate: float) -> None:
        """The newest beats meet the definition of VT."""
        odds = max(self._odds[-_RUN_LOOKS:], default=0.0)
        if odds < self._options.run_odds:
            return
        self._run_at = now
        if not self.active:
            beats = self.limits.vt_beats
            evidence = {"rate": round(rate), "beats": beats, "waveform_odds": round(odds, 1)}
            self._board.hold("vt", onset, f"VT at {rate:.0f} bpm for {beats} beats", evidence)

    def _sustained(self, now: int, look: Look) -> None:
        board, length = self._board, ticks(self.limits.vf_s)
        looks = (length - _SEEN_AFTER) // STEP + 1
        odds = _mean(self._odds[-looks:])
        if len(self._odds) < looks or odds < self._options.alone_odds or "vf" in board.held:
            return
        rate, seconds = round(look.rate_bpm), self.limits.vf_s
        evidence = {"rate": rate, "seconds": seconds, "waveform_odds": round(odds, 1)}
        if _mean(self._fibrillation[-looks:]) > 0.5:
            message = f"Ventricular fibrillation or flutter for {seconds:g} s"
            board.hold("vf", now - length, message, evidence)
        elif "vt" not in board.held and rate > self.limits.vt_bpm:
            board.hold("vt", now - length, f"VT at about {rate} bpm for {seconds:g} s", evidence)


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)
