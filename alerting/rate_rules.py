"""Alarms from the intervals between beats: too slow, too fast, and pauses."""

from alerting.board import TICKS_PER_S, Board, bpm, ticks
from alerting.limits import AlarmLimits
from detectors.state import Stateful

#: Enough for the longest count of beats that a limit may ask for.
_KEPT = 32
#: The heart rate is the mean of this many intervals. Even, so that bigeminy gives a steady rate.
_MEAN_OF = 8
#: A very slow heart takes too long to give its count of beats. This much of it is enough, and
#: with the detector's delay and one more interval it stays within 10 s.
_SLOW_ENOUGH = 1.08
#: At most this share of the beats behind a fast rate may be doubtful: noise adds beats.
_MOST_DOUBTFUL = 0.5
_KINDS = ("extreme_brady", "extreme_tachy", "brady", "tachy")


class RateRules(Stateful):
    """`extreme_brady`, `extreme_tachy`, `brady`, `tachy` and `pause`."""

    __slots__ = ("_board", "_calm", "_doubts", "_limits", "_rr", "_since", "_slow")
    _saved = ("_rr", "_doubts", "_since", "_slow")

    def __init__(self, board: Board, limits: AlarmLimits) -> None:
        self._board = board
        self._rr: list[int] = []
        #: One bit for each interval, the newest lowest: set if its beat was doubtful.
        self._doubts = 0
        #: Since when `brady` or `tachy` has been waiting to start or end.
        self._since: dict[str, int] = {}
        #: How many intervals in a row have been under the extreme limit.
        self._slow = 0
        self.set_limits(limits)

    def set_limits(self, limits: AlarmLimits) -> None:
        self._limits = limits
        slowest = max(limits.brady_bpm, limits.extreme_brady_bpm, 60 / limits.pause_s)
        fastest = min(limits.tachy_bpm, limits.extreme_tachy_bpm)
        self._calm = (ticks(60 / fastest), ticks(60 / slowest))

    def forget(self, message: str) -> None:
        """The intervals so far say nothing about the rhythm from here on."""
        self._rr, self._since, self._slow = [], {}, 0
        for kind in _KINDS:
            self._board.drop(kind, message)

    def interval(self, end: int, rr: int, doubtful: bool) -> None:
        """Take the interval that ends with the beat at `end`."""
        recent, held = self._rr, self._board.held
        recent.append(rr)
        if len(recent) > _KEPT:
            del recent[0]
        self._doubts = (self._doubts << 1 | doubtful) & (1 << _KEPT) - 1
        if self._calm[0] < rr < self._calm[1] and not (held or self._since):
            self._slow = 0
            return
        if not doubtful:
            self._pause(end, rr)
        self._extreme_brady(end, rr, doubtful)
        if len(recent) >= _MEAN_OF:
            span = sum(recent[-_MEAN_OF:])
            rate, limits = bpm(_MEAN_OF, span), self._limits
            self._extreme_tachy(end, rate)
            self._lasting("brady", end, rate, limits.brady_bpm, limits.brady_bpm - rate)
            self._lasting("tachy", end, rate, limits.tachy_bpm, rate - limits.tachy_bpm)

    def _trusted(self, intervals: int) -> bool:
        return (self._doubts & (1 << intervals) - 1).bit_count() <= _MOST_DOUBTFUL * intervals

    def _pause(self, end: int, rr: int) -> None:
        board, limits, length_s = self._board, self._limits, rr / TICKS_PER_S
        if length_s < limits.pause_s:
            return
        until = end + ticks(limits.repeat_s)
        if round(length_s, 1) > board.evidence("pause").get("pause_s", 0):
            evidence = {"pause_s": round(length_s, 1), "limit_s": limits.pause_s}
            board.hold("pause", end - rr, f"Pause of {length_s:.1f} s", evidence, until)
        else:
            board.prolong("pause", until)

    def _extreme_brady(self, end: int, rr: int, doubtful: bool) -> None:
        board, limits = self._board, self._limits
        limit, wanted = limits.extreme_brady_bpm, limits.extreme_brady_beats - 1
        self._slow = min(self._slow + 1, wanted) if bpm(1, rr) < limit and not doubtful else 0
        if "extreme_brady" in board.held:
            last = self._rr[-wanted:]
            if (rate := bpm(len(last), sum(last))) >= limit + limits.rate_margin_bpm:
                board.drop("extreme_brady", f"Heart rate {rate:.0f} bpm")
                board.drop("pause", "The slow rate has ended")
        elif self._slow >= 2:
            count, span = self._slow, sum(self._rr[-self._slow :])
            if count == wanted or span >= _SLOW_ENOUGH * wanted * ticks(60 / limit):
                rate = bpm(count, span)
                evidence = {"rate": round(rate), "beats": count + 1, "limit": limit}
                message = f"Heart rate {rate:.0f} bpm for {count + 1} beats, under {limit:g}"
                board.hold("extreme_brady", end - span, message, evidence)

    def _extreme_tachy(self, end: int, rate_now: float) -> None:
        board, limits = self._board, self._limits
        limit, wanted = limits.extreme_tachy_bpm, limits.extreme_tachy_beats - 1
        last = self._rr[-wanted:]
        span = sum(last)
        rate = bpm(len(last), span)
        if "extreme_tachy" in board.held:
            if max(rate, rate_now) <= limit - limits.rate_margin_bpm:
                board.drop("extreme_tachy", f"Heart rate {rate_now:.0f} bpm")
        elif len(last) == wanted and rate > limit and self._trusted(wanted):
            evidence = {"rate": round(rate), "beats": wanted + 1, "limit": limit}
            message = f"Heart rate {rate:.0f} bpm for {wanted + 1} beats, over {limit:g}"
            board.hold("extreme_tachy", end - span, message, evidence)

    def _lasting(self, kind: str, end: int, rate: float, limit: float, beyond: float) -> None:
        """Start or end `kind` once the rate has asked for that throughout the delay."""
        board, limits = self._board, self._limits
        holds = kind in board.held
        if not (
            beyond <= -limits.rate_margin_bpm if holds else beyond > 0 and self._trusted(_MEAN_OF)
        ):
            self._since.pop(kind, None)
            return
        since = self._since.setdefault(kind, end)
        # When the extreme alarm ends with the rate back to normal, this one must not appear.
        unseen = holds and kind not in board.episodes.kinds
        if end - since < ticks(limits.rate_delay_s) and not unseen:
            return
        del self._since[kind]
        if holds:
            board.drop(kind, f"Heart rate {rate:.0f} bpm")
        else:
            side = "under" if kind == "brady" else "over"
            message = f"Heart rate {rate:.0f} bpm, {side} {limit:g}"
            board.hold(kind, since, message, {"rate": round(rate), "limit": limit})
