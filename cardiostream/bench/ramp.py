"""Choosing the next number of beds from the trials so far."""

from collections.abc import Sequence

from cardiostream.bench.results import Trial

#: The search ends when the carried and the failed load are this close.
_CLOSE = 1.15
#: A worker can never be quite fully busy and still answer in time.
_AIM_CORES = 0.85
_FEWEST = 10


def next_beds(trials: Sequence[Trial], workers: int, most: int) -> int | None:
    """Rise as far as the workers' spare CPU suggests, then halve the gap. None is the end."""
    failed = min((trial.beds for trial in trials if trial.failure), default=None)
    best = max((t for t in trials if not t.failure), key=lambda t: t.beds, default=None)
    if best is None:
        return failed // 2 if failed and failed >= 2 * _FEWEST else None
    if failed is not None:
        return _round((best.beds + failed) / 2) if failed > best.beds * _CLOSE + _FEWEST else None
    room = _AIM_CORES * workers / max(best.workers.cores, 0.01)
    return min(_round(best.beds * min(max(room, _CLOSE), 4)), most) if best.beds < most else None


def _round(beds: float) -> int:
    return int(float(f"{beds:.2g}"))
