"""Fitting the waveform detector of VT and VF."""

import math

import numpy as np

from cardiostream.rhythm_training.vf_examples import Examples
from cardiostream.rhythm_training.vf_network import Adam, Weights, gradient, initial_weights
from cardiostream.rhythm_training.vf_records import Record

STEPS = 4000
_RATE = 4e-3
_WARM_UP_STEPS = 100
#: Events that have only an alarm's label are located anew at these shares of the way.
_LOCATE_AT = (0.15, 0.3, 0.5, 0.7)


def fit(records: list[Record], noise: list[Record], steps: int = STEPS) -> Weights:
    rng = np.random.default_rng(0)
    examples, weights = Examples(records, noise, rng), initial_weights(rng)
    optimiser = Adam(weights)
    for step in range(steps):
        if step in [round(share * steps) for share in _LOCATE_AT]:
            examples.locate_events(weights)
        rate = (
            _RATE * min(1, (step + 1) / _WARM_UP_STEPS) * math.cos(step / steps * math.pi / 2) ** 2
        )
        optimiser.step(gradient(weights, *examples.batch()), rate)
    return weights
