"""Detrended fluctuation analysis, a comparator for the papers' measures."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: The short-term exponent, alpha1, is usually taken over 4 to 16 beats.
_SCALES = range(4, 17)
#: With fewer boxes at the largest scale, its fluctuation is mostly chance.
_LEAST_BOXES = 8


def dfa_alpha1(nn_ms: ArrayLike, scales: range = _SCALES) -> float | None:
    """The slope of log fluctuation against log box size. None if too short or constant."""
    series = np.asarray(nn_ms, np.float64)
    if len(series) < _LEAST_BOXES * scales[-1] or not np.ptp(series):
        return None
    profile = np.cumsum(series - series.mean())
    fluctuations = np.array([_fluctuation(profile, size) for size in scales])
    if not fluctuations.all():
        return None
    return float(np.polyfit(np.log(scales), np.log(fluctuations), 1)[0])


def _fluctuation(profile: NDArray[np.float64], size: int) -> float:
    """The root mean square about a straight line in each box. Boxes do not overlap."""
    boxes = profile[: len(profile) // size * size].reshape(-1, size)
    x = np.arange(size) - (size - 1) / 2
    lines = boxes.mean(axis=1, keepdims=True) + np.outer(boxes @ x / (x @ x), x)
    return float(np.sqrt(np.mean((boxes - lines) ** 2)))
