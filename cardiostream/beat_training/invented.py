"""Invented patients, for rhythms that the annotated databases lack.

They bring sustained tachycardias up to 300 bpm, asystole with P waves or pacing spikes, and
tall T waves. Their beats are sums of random bumps, or are borrowed from a real record.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from cardiostream.beat_training.sources import Clip

_Wave = NDArray[np.float64]
#: The times at which a beat's shape is tabulated.
_T = np.arange(-0.16, 0.6, 0.002)
_TAPER = np.interp(_T, [-0.14, -0.09, 0.45, 0.55], [0, 1, 1, 0])
#: How long a filtered pacing spike rings before its peak.
_RING_S = 0.06
_RHYTHMS = {
    "sinus": 0.2,
    "aberrant": 0.07,
    "ectopy": 0.14,
    "salvos": 0.15,
    "af": 0.08,
    "svt": 0.11,
    "vt": 0.1,
    "asystole": 0.03,
    "standstill": 0.06,
    "no capture": 0.06,
}


class _Event(NamedTuple):
    t_s: float
    #: A key of `_patient`, such as `P` for a P wave, or `|` for a pacing spike.
    kind: str
    rr_s: float = 1.0


def _bump(at_s: float, width_s: float) -> _Wave:
    return np.exp(-0.5 * np.minimum(((_T - at_s) / width_s) ** 2, 60))


def _shape(rng: Generator, width_s: float, ventricular: bool) -> _Wave:
    """One lead's QRS and T, with a QRS of about 1 from peak to peak."""
    qrs = _bump(0, width_s)
    qrs -= rng.uniform(0, 1) ** 2 * _bump(
        rng.uniform(1.8, 3) * width_s, width_s * rng.uniform(0.8, 1.4)
    )
    qrs -= rng.uniform(0, 0.6) ** 2 * _bump(
        -rng.uniform(2, 3) * width_s, width_s * rng.uniform(0.6, 1)
    )
    for _ in range(rng.choice([0, 0, 1, 2] if ventricular else [0, 0, 1])):  # Notches.
        qrs += rng.uniform(-0.4, 0.6) * _bump(rng.uniform(-0.04, 0.055), rng.uniform(0.007, 0.02))
    qrs /= np.ptp(qrs)
    at_s, t_width_s = rng.uniform(0.22, 0.34), rng.uniform(0.035, 0.07)
    at_s -= 0.05 * (ventricular and rng.random() < 0.4)
    t_wave = 0.7 * _bump(at_s, t_width_s) + 0.35 * _bump(at_s - 0.05, 1.4 * t_width_s)
    if ventricular:
        height = -rng.uniform(0.15, 0.9)
    elif width_s < 0.014 and rng.random() < 0.2:
        height = rng.uniform(0.6, 2.0) * rng.choice([1, 1, -1])
    else:
        height = rng.normal(0.12, 0.2)
    wave: _Wave = qrs + height * t_wave + rng.normal(0, 0.06) * _bump(0.13, 0.055)
    return wave if rng.random() < 0.5 else -wave


def _borrow(rng: Generator, donor: Clip, label: str) -> _Wave | None:
    """A real beat with nothing else near it, in both of the donor's leads."""
    gaps_s = np.diff(donor.times_s)
    clear = np.flatnonzero(
        (donor.labels[1:-1] == label) & (gaps_s[1:] > 0.68) & (gaps_s[:-1] > 0.4)
    )
    if len(clear) < 3:
        return None
    at = (donor.times_s[rng.choice(clear) + 1] + _T) * donor.rate_hz
    near = np.arange(int(at[0]), min(int(at[-1]) + 2, donor.signal.shape[1]))
    wave = np.nan_to_num([np.interp(at, near, row[near]) for row in donor.signal[[0, -1]]])
    wave -= np.linspace(wave[:, 25:40].mean(axis=1), wave[:, -30:].mean(axis=1), len(_T)).T
    tapered: _Wave = wave * _TAPER
    return tapered


def _play(rng: Generator, rhythm: str, t_s: float, end_s: float, sinus_s: float) -> list[_Event]:
    events, pr_s = [], rng.uniform(0.13, 0.24) * min(sinus_s / 0.6, 1)
    fast_s = 60 / rng.uniform(*((130, 310) if rhythm == "svt" else (105, 270)))
    every, jitter = rng.choice([2, 3, 5, 9]), rng.uniform(0.003, 0.04)
    early, ectopic = rng.uniform(0.5, 0.8), rng.choice(["V", "V", "S"])
    while t_s < end_s:
        rr_s, kind = sinus_s * (1 + jitter * rng.normal()), "N"
        if rhythm in ("svt", "vt"):
            rr_s, kind = fast_s * (1 + 0.4 * jitter * rng.normal()), "V" if rhythm == "vt" else "n"
        elif rhythm == "af":
            rr_s, kind = 0.27 + rng.gamma(3, 0.17) * sinus_s, "n"
        elif rhythm == "ectopy" and rng.random() < 1.5 / every:
            coupling_s = max(early * sinus_s, 0.28)
            for _ in range(rng.choice([1, 1, 1, 1, 2, 3])):
                t_s += coupling_s
                events.append(_Event(t_s, ectopic, coupling_s))
            rr_s = 2 * sinus_s - coupling_s if ectopic == "V" else 1.05 * sinus_s
        elif rhythm == "salvos" and rng.random() < 0.25:
            t_s += max(early * sinus_s - fast_s, 0)
            for _ in range(rng.integers(3, 12)):
                t_s += fast_s * (1 + 0.06 * rng.normal())
                events.append(_Event(t_s, "V", fast_s))
            rr_s *= rng.uniform(0.9, 1.6)
        elif rhythm == "aberrant":
            kind = "A"
        t_s += rr_s
        if rhythm == "no capture":
            events.append(_Event(t_s, "|"))
        elif rhythm != "asystole":
            events += [_Event(t_s - pr_s, "P")] * (kind in "NA")
            events += [_Event(t_s, kind.upper(), rr_s)] * (rhythm != "standstill")
    return events


def _add_spikes(rng: Generator, signal: _Wave, rate_hz: float, times_s: list[float]) -> None:
    """Pacing spikes as different amplifiers show them: bare, ringing, or with a slow tail."""
    t = np.arange(round(0.2 * rate_hz)) / rate_hz
    for row in signal:
        width = max(1, round(rng.choice([0.001, 0.002, 0.004, 0.006, 0.008]) * rate_hz))
        spike = -rng.choice([0, rng.uniform(0, 0.15)]) * np.exp(-t / rng.uniform(0.005, 0.04))
        spike[:width], early_s = 1, 0.0
        spike[width : 2 * width] -= rng.choice([0, 0, rng.uniform(0, 1)])
        if rate_hz >= 250 and rng.random() < 0.35:  # A monitor's sharp filter makes it ring.
            turns = 2 * rng.uniform(50, 70) * (t - _RING_S)
            spike = np.sinc(turns) - rng.uniform(0, 1) * np.sinc(turns - rng.uniform(0.5, 1.5))
            spike *= np.exp(-0.5 * ((t - _RING_S) / rng.uniform(0.012, 0.03)) ** 2)
            early_s = _RING_S
        elif rate_hz >= 250 and width < 0.005 * rate_hz and rng.random() < 0.5:
            spike = gaussian_filter1d(np.roll(spike, 3), rng.uniform(0.001, 0.003) * rate_hz)
            spike /= spike.max()
        spike *= rng.choice([1, -1]) * np.exp(rng.uniform(np.log(300), np.log(10000)))
        for first in ((np.array(times_s) - early_s) * rate_hz).astype(int):
            if 0 <= first < len(row) - len(spike):
                row[first : first + len(spike)] += spike


def _draw(rng: Generator, events: list[_Event], shapes: dict[str, _Wave], t: _Wave) -> _Wave:
    signal = np.zeros((2, len(t)))
    turning, pace = rng.choice([0, 0.2, rng.uniform(0.3, 1.2)]), rng.uniform(0.7, 3)
    for event in (event for event in events if event.kind != "|"):
        near = slice(*np.searchsorted(t, (event.t_s + _T[0], event.t_s + _T[-1])))
        # Repolarisation shortens with the interval, and the QRS does not.
        after_s, haste = t[near] - event.t_s, min(event.rr_s, 1) ** -0.6 - 1
        warped = after_s + np.maximum(after_s - 0.06, 0) * haste
        beat = shapes[event.kind] * (1 + 0.05 * rng.normal())
        if event.kind == "V":  # Its shape may turn from one form to another.
            angle = turning * (np.sin(pace * event.t_s) + 0.3 * rng.normal())
            beat = np.cos(angle) * beat + np.sin(angle) * shapes["W"]
        for row, shape in zip(signal, beat, strict=True):
            row[near] += np.interp(warped, _T, shape, right=0)
    return signal


def invent(rng: Generator, donors: Iterator[Clip], length_s: float) -> Clip:
    """Two leads of a patient whose rhythm changes every few seconds."""
    rate_hz, sinus_s = rng.choice([100, 128, 250, 360, 500]), 60 / rng.triangular(14, 65, 150)
    events: list[_Event] = []
    t_s = -1.0
    while t_s < length_s:
        rhythm = rng.choice(list(_RHYTHMS), p=list(_RHYTHMS.values()))
        end_s = t_s + rng.uniform(4, 25)
        if t_s < 0:
            rhythm = rng.choice(["sinus", "vt", rhythm], p=[0.5, 0.1, 0.4])
            end_s += 30 * (rhythm == "vt")
        events += _play(rng, rhythm, t_s, end_s, sinus_s)
        t_s = max([end_s, *(event.t_s for event in events[-1:])])
    shapes, paced = _patient(rng, donors), rng.random() < 0.12
    if paced:
        shapes["N"] = _patient(rng, donors)["V"]
    signal = _draw(rng, events, shapes, np.arange(round(length_s * rate_hz)) / rate_hz)
    lead_s = rng.uniform(0.04, 0.11)
    spikes_s = [e.t_s - lead_s for e in events if e.kind == "|" or (paced and e.kind == "N")]
    if rng.random() < 0.08:  # The atria are paced too.
        spikes_s += [event.t_s - 0.05 for event in events if event.kind == "P"]
    _add_spikes(rng, signal, rate_hz, spikes_s)
    signal += rng.normal(0, rng.uniform(1, 15), signal.shape)
    beats = [e for e in events if e.kind in "NSVA" and 0 <= e.t_s < length_s]
    labels = np.array([beat.kind.replace("A", "N") for beat in beats], "U1")
    labels[paced & np.array([beat.kind == "N" for beat in beats], bool)] = "Q"
    return Clip(signal.astype(np.float32), rate_hz, np.array([b.t_s for b in beats]), labels)


def _normal(rng: Generator, donor: Clip, wide_share: float) -> _Wave:
    real = _borrow(rng, donor, "N") if rng.random() < 0.7 else None
    if real is not None:
        return real
    width_s = rng.uniform(*((0.013, 0.022) if rng.random() < wide_share else (0.006, 0.013)))
    shapes = [_shape(rng, width_s, width_s > 0.016) for _ in range(2)]
    return np.asarray(np.exp(rng.normal(np.log(1200), 0.45, (2, 1))) * shapes)


def _ventricular(rng: Generator, donors: Iterator[Clip]) -> _Wave:
    """Two leads of size 1: some patient's beat from a new angle and slower, or a random one."""
    shapes = np.array([_shape(rng, rng.triangular(0.018, 0.025, 0.065), True) for _ in range(2)])
    for donor in itertools.islice(donors, 12 if rng.random() < 0.65 else 0):
        real = _borrow(rng, donor, "V")
        if real is not None:
            slowed = _T / rng.triangular(1, 1, 1.8)
            turn = np.eye(2) + rng.normal(0, 0.4, (2, 2))
            shapes = turn @ [np.interp(slowed, _T, row) for row in real] * _TAPER
            break
    return np.asarray(shapes / (_size(1000 * shapes) / 1000))


def _size(shapes: _Wave) -> _Wave:
    return np.asarray(np.ptp(shapes[:, np.abs(_T) < 0.1], axis=1, keepdims=True) + 1)


def _patient(rng: Generator, donors: Iterator[Clip]) -> dict[str, _Wave]:
    """Shapes by kind. `A` is a conducted beat of another shape, and `W` a second V."""
    normal, other = _normal(rng, next(donors), 0.2), _normal(rng, next(donors), 0.7)
    size_uv = _size(normal)
    other *= size_uv / _size(other) * np.exp(rng.normal(0, 0.3, (2, 1)))
    blend = rng.uniform(0.2, 1, (2, 1))
    p_width_s = rng.uniform(0.016, 0.03)
    p_uv = np.minimum(rng.uniform(30, 260, (2, 1)), 0.3 * size_uv)
    p_wave = p_uv * (_bump(0, p_width_s) - rng.uniform(0, 1) ** 3 * _bump(0.04, p_width_s))
    shapes = {"N": normal, "S": normal, "A": blend * other + (1 - blend) * normal, "P": p_wave}
    for kind in "VW":
        scale = np.sqrt(size_uv * size_uv.mean()) * np.exp(rng.normal(0.1, 0.45, (2, 1)))
        shapes[kind] = scale * _ventricular(rng, donors)
    return shapes
