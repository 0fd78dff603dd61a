"""Approximate entropy, a comparator for the papers' measures."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

#: In a shorter series most patterns match only themselves.
_LEAST_VALUES = 50


def approximate_entropy(
    nn_ms: ArrayLike, *, dimension: int = 2, tolerance: float = 0.2
) -> float | None:
    """How seldom runs that match for `dimension` values match for one more. None if too short.

    `tolerance` is in standard deviations. The result grows with the length of the series, so
    compare only series of one length.
    """
    series = np.asarray(nn_ms, np.float64)
    if len(series) < _LEAST_VALUES:
        return None
    radius = tolerance * float(series.std(ddof=1))
    return _log_matches(series, dimension, radius) - _log_matches(series, dimension + 1, radius)


def _log_matches(series: NDArray[np.float64], length: int, radius: float) -> float:
    from scipy.spatial import KDTree

    runs = sliding_window_view(series, length)
    matches = KDTree(runs).query_ball_point(runs, radius, p=np.inf, return_length=True)
    return float(np.log(matches / len(runs)).mean())
