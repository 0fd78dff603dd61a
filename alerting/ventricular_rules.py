"""VT and VF, from the waveform and from runs of ventricular beats together.

There are three ways in. A run of beats is VT if the waveform does not speak against it. A burst
that clearly looks ventricular is VT unless its beats can be counted and are too few. Whatever
looks ventricular for `vf_s` is VT or VF, whatever the beats say.
"""

from alerting.board import TICKS_PER_S, Board, bpm, ticks
from alerting.limits import AlarmLimits
from alerting.signal_rules import STEP
from detectors.ecg.facts import Beat
from detectors.ecg.fibrillation import Look
from detectors.ecg.rhythm_options import VfOptions
from detectors.state import Stateful

#: A window looks like an arrhythmia once it holds about this much of one.
_SEEN_AFTER = ticks(1.5)
#: Looks and beats that are kept: enough for the longest `vf_s` and the highest `vt_beats`.
_KEPT = 32
#: Looks that cover a run by the time that its last beat is reported.
_RUN_LOOKS = 4
_BURST_LOOKS = 2
#: The alarm ends when its looks have together fallen this far short of `end_odds`. A plainly
#: normal rhythm does that in a second, and a doubtful one takes many.
_DOUBT = 3.0
#: The longer it has lasted, the more is needed, so that a long arrest stays one alarm.
_DOUBT_A_LOOK, _MORE_DOUBT = 0.25, 12.0
#: Clear beats that are not ventricular take up to this much from a lasting rhythm's log odds.
_OWN_BEATS_ODDS = 3.0
#: The newest beat's weight in the share of such beats.
_OWN_GAIN = 0.35
#: A burst with no ventricular beat yet needs log odds this much higher.
_UNBACKED_ODDS = 2.0
#: The usual log odds rise this many times as fast as they fall, so they lie near the upper edge.
_RISE = 3.0
#: When the waveform turns ventricular, lesser alarms wait this long for the verdict.
_DECIDED_IN = TICKS_PER_S * 3 // 2
#: Fine VF is hard to tell from noise, so `vf` ends only on this much more evidence.
_VF_STAYS = 0.5
#: Each VT that passes by itself raises the bar for the next short one by this much, up to a
#: limit that a plain run still clears. That wears off in about two minutes.
_WARY, _MOST_WARY, _WARY_FADES = 1.0, 3.0, 0.996
#: `vf` steps down to `vt` after this many looks with under this probability of fibrillation.
_ORGANISED_LOOKS, _ORGANISED = 20, 0.2
#: The alarm outlasts the newest run by this much, which bridges a few capture beats.
_RUN_HOLDS = TICKS_PER_S
#: A beat with another label carries a run on if its interval is within this ratio of the last.
_SAME_PACE = 1.2
#: The beats of a run are all there if its rate is this share of that of the waves.
_ALL_THERE = 0.75
#: Ordinary rhythms stay under these log odds. One that is always above them raises the bar.
_ORDINARY_ODDS = -3.0
#: The bar rises by no more than this, and not at all for waves too fast to be a usual rhythm.
_MOST_LIFT, _NEVER_USUAL_BPM = 3.5, 170.0
#: The usual log odds are a running mean over about this many looks.
_USUAL_LOOKS = 100


class VentricularRules(Stateful):
    """`vt` and `vf`."""

    _saved = (
        "_odds",
        "_fibrillation",
        "_rate",
        "_usual",
        "_learnt",
        "_run",
        "_ragged",
        "_run_at",
        "_own",
        "_beat_at",
        "_doubt",
        "_wary",
        "_lasted",
    )

    def __init__(self, board: Board, limits: AlarmLimits, options: VfOptions) -> None:
        self._board, self.limits, self._options = board, limits, options
        #: Of the newest looks: log odds less the patient's lift, and probability of fibrillation.
        self._odds: list[float] = []
        self._fibrillation: list[float] = []
        self._rate = 0.0
        #: The log odds of the patient's usual rhythm, and the number of looks behind them.
        self._usual, self._learnt = 0.0, 0
        #: The newest run of ventricular beats, and whether any of them was doubtful.
        self._run: list[int] = []
        self._ragged = False
        #: When a run or a burst last met the definition of VT.
        self._run_at = 0
        #: The share of recent beats that are clear and not ventricular, and when the last came.
        self._own, self._beat_at = 0.0, 0
        self._doubt = self._wary = 0.0
        #: Looks since the alarm began.
        self._lasted = 0

    @property
    def active(self) -> bool:
        held = self._board.held
        return "vt" in held or "vf" in held

    def forget(self) -> None:
        self._odds, self._fibrillation, self._run = [], [], []

    def beat(self, now: int, last: int | None, t: int, beat: Beat) -> None:
        """Take the beat at `t`, which follows the one at `last`."""
        run, own = self._run, beat.label != "V" and not beat.noisy
        self._own += _OWN_GAIN * (own - self._own)
        self._beat_at = now
        goes_on = bool(run) and run[-1] == last
        if beat.label != "V" and not (goes_on and self._keeps_pace(t)):
            return
        if not goes_on:
            run.clear()
            self._ragged = False
        run.append(t)
        del run[:-_KEPT]
        self._ragged |= beat.noisy
        self._judge_run(now, run)

    def pending(self, now: int, last: int, qrs: int) -> None:
        """Count a QRS that has no label yet, and any before it, if it keeps the run's pace."""
        run = self._run
        if len(run) < 2 or run[-1] != last or qrs <= run[-1]:
            return
        cycle, ahead = (run[-1] - run[0]) / (len(run) - 1), qrs - run[-1]
        beats = round(ahead / cycle)
        if beats and bpm(1, ahead) > self.limits.vt_bpm and ahead < _SAME_PACE * beats * cycle:
            self._judge_run(now, run + [run[-1] + ahead * n // beats for n in range(1, beats + 1)])

    def look(self, now: int, look: Look) -> None:
        active, options = self.active, self._options
        odds = look.odds - self._lift(look, learn=not active)
        self._rate = look.rate_bpm
        self._odds.append(odds)
        self._fibrillation.append(look.fibrillation)
        suspect = odds > options.burst_odds and not active
        if suspect and _mean(self._odds[:-1], _RUN_LOOKS) < 0:
            self._board.wait_for("vt", now + _DECIDED_IN)
        del self._odds[:-_KEPT], self._fibrillation[:-_KEPT]
        if odds > options.end_odds:
            self._judge_lasting(now)
            self._judge_burst(now)
        if "vf" in self._board.held:
            odds += look.fibrillation * (look.odds - odds + _VF_STAYS)
        shortfall = options.end_odds - odds + self._against(now)
        self._lasted = self._lasted + 1 if active else 0
        needed = _DOUBT + min(_DOUBT_A_LOOK * self._lasted, _MORE_DOUBT)
        self._doubt = max(self._doubt + shortfall, 0.0) if active else 0.0
        if self._doubt > needed and now - self._run_at > _RUN_HOLDS:
            self._board.drop("vf", "Fibrillation has ended")
            self._board.drop("vt", "VT has ended")
            self._wary = min(self._wary + _WARY, _MOST_WARY)
        self._wary *= _WARY_FADES

    def _against(self, now: int) -> float:
        return _OWN_BEATS_ODDS * self._own if now - self._beat_at < _SEEN_AFTER else 0.0

    def _lift(self, look: Look, *, learn: bool) -> float:
        """How much more ventricular than most this patient's usual rhythm looks."""
        if look.rate_bpm > _NEVER_USUAL_BPM and look.odds > self._usual + 1:
            return 0.0
        if learn:
            self._learnt = min(self._learnt + 1, _USUAL_LOOKS)
            gain = min(_RISE / self._learnt, 1) if look.odds > self._usual else 1 / self._learnt
            self._usual += gain * (look.odds - self._usual)
        return min(max(self._usual - _ORDINARY_ODDS, 0.0), _MOST_LIFT)

    def _keeps_pace(self, t: int) -> bool:
        run = self._run
        if len(run) < 2 or t - run[-1] > _SAME_PACE * (run[-1] - run[-2]):
            return False
        return max(self._odds[-_RUN_LOOKS:], default=0.0) > self._options.burst_odds

    def _judge_run(self, now: int, run: list[int]) -> None:
        beats, options = self.limits.vt_beats, self._options
        if (
            len(run) < beats
            or (rate := bpm(beats - 1, run[-1] - run[-beats])) <= self.limits.vt_bpm
        ):
            return
        odds = max(self._odds[-_RUN_LOOKS:], default=0.0)
        if odds - self._wary > (options.noisy_run_odds if self._ragged else options.run_odds):
            self._hold_vt(now, run[-beats], f"VT at {rate:.0f} bpm for {beats} beats", rate, beats)

    def _judge_burst(self, now: int) -> None:
        run, rate, length = self._run, self._rate, _SEEN_AFTER + (_BURST_LOOKS - 1) * STEP
        backed = bool(run) and now - run[-1] < length
        needed = self._options.burst_odds + self._wary + (0 if backed else _UNBACKED_ODDS)
        if _mean(self._odds, _BURST_LOOKS) < needed:
            return
        countable = backed and len(run) > 1 and not self._ragged
        if countable and bpm(len(run) - 1, run[-1] - run[0]) > _ALL_THERE * rate:
            return
        if rate > self.limits.vt_bpm:
            self._hold_vt(now, now - length, f"VT at about {rate:.0f} bpm", rate, None)

    def _judge_lasting(self, now: int) -> None:
        board, seconds = self._board, self.limits.vf_s
        looks = (ticks(seconds) - _SEEN_AFTER) // STEP + 1
        odds, onset = _mean(self._odds, looks), now - ticks(seconds)
        if odds - self._against(now) < self._options.lasting_odds:
            return
        if "vf" in board.held:
            if max(self._fibrillation[-_ORGANISED_LOOKS:]) > _ORGANISED:
                return
            board.drop("vf", "Fibrillation has turned into VT")
            board.drop("vt", "")
        elif self._fibrillating(looks):
            evidence = {"rate": round(self._rate), "seconds": seconds, "odds": round(odds, 1)}
            message = f"Ventricular fibrillation or flutter for {seconds:g} s"
            board.hold("vf", onset, message, evidence)
            return
        if self._rate > self.limits.vt_bpm:
            message = f"VT at about {self._rate:.0f} bpm for {seconds:g} s"
            self._hold_vt(now, onset, message, self._rate, None)

    def _fibrillating(self, looks: int) -> bool:
        """Only looks that show an arrhythmia can say which one it is."""
        newest = zip(self._odds[-looks:], self._fibrillation[-looks:], strict=True)
        votes = [fibrillation for odds, fibrillation in newest if odds > 0]
        return sum(votes) > self._options.fibrillation * len(votes)

    def _hold_vt(self, now: int, onset: int, message: str, rate: float, beats: int | None) -> None:
        self._run_at = now
        if not self.active:
            odds = round(max(self._odds[-_RUN_LOOKS:], default=0.0), 1)
            evidence = {"rate": round(rate), "beats": beats, "odds": odds}
            self._board.hold("vt", onset, message, evidence)


def _mean(values: list[float], count: int) -> float:
    """The mean of the newest `count` values. Those that are lacking count strongly against."""
    newest = values[-count:]
    return (sum(newest) + _ORDINARY_ODDS * (count - len(newest))) / count
