"""The power in each level of a Daubechies decomposition of the NN series (Balogh et al.)."""

import functools
from typing import Any

import numpy as np
import pywt
from numpy.typing import NDArray

INTERVALS = 512
#: From the finest level to the coarsest.
LEVELS = tuple(f"W{2**level}" for level in range(1, 9))

_wavelet = functools.cache(pywt.Wavelet)


def wavelet_power(nn_ms: NDArray[Any], name: str = "db2") -> dict[str, float]:
    """Each level's sum of squares, over the last 512 intervals.

    The series is wrapped round, because padding it would add energy that it does not have.
    """
    rest = nn_ms[-INTERVALS:].astype(np.float64)
    power = {}
    for level in LEVELS:
        rest, detail = pywt.dwt(rest, _wavelet(name), "periodization")
        power[level] = float(detail @ detail)
    return power
