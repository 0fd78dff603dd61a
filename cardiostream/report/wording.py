"""Times, figures and kinds of alert as a clinician would write them."""

from datetime import datetime, timedelta

KIND_NAMES = {
    "asystole": "Asystole",
    "vf": "Ventricular fibrillation or flutter",
    "vt": "Ventricular tachycardia",
    "extreme_brady": "Extreme bradycardia",
    "extreme_tachy": "Extreme tachycardia",
    "brady": "Bradycardia",
    "tachy": "Tachycardia",
    "pause": "Pause",
    "pvc_run": "Ventricular run",
    "pvc_rate": "Frequent ventricular beats",
    "bigeminy": "Ventricular bigeminy",
    "trigeminy": "Ventricular trigeminy",
    "af": "Atrial fibrillation",
    "lead_off": "Lead off",
    "noisy_signal": "Noisy signal",
    "link_lost": "No data",
    "atypical_vectors": "Atypical vectors",
    "pd2i_low": "Low PD2i",
    "wavelet_cart": "Wavelet tree",
    "fingerprint_change": "Change from own baseline",
    "synchrony": "Sinus-ectopic synchrony",
    "vt_risk": "Raised VT risk score",
}
_SHORT_NAMES = {
    "vf": "VF or flutter",
    "vt": "VT",
    "extreme_brady": "Extreme brady",
    "extreme_tachy": "Extreme tachy",
    "pvc_rate": "Frequent PVCs",
    "bigeminy": "Bigeminy",
    "trigeminy": "Trigeminy",
    "fingerprint_change": "Baseline change",
    "synchrony": "Synchrony",
    "vt_risk": "VT risk",
}
UNKNOWN = "\N{EN DASH}"


def kind_name(kind: str) -> str:
    return KIND_NAMES.get(kind, kind)


def short_name(kind: str) -> str:
    return _SHORT_NAMES.get(kind, kind_name(kind))


def elapsed(t: float) -> str:
    minutes, seconds = divmod(int(t), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def moment(t: float, started: datetime | None) -> str:
    """Time from the start, and the time of day where that is known."""
    return f"{elapsed(t)} ({started + timedelta(seconds=t):%H:%M})" if started else elapsed(t)


def duration(length_s: float) -> str:
    minutes, seconds = divmod(round(length_s), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"


def episode_size(kind: str, size: float) -> str:
    """A pause in seconds, a run in beats, and any other episode by its length."""
    return {"pause": f"{size:.1f} s", "pvc_run": f"{size:.0f} beats"}.get(kind, duration(size))


def figure(value: float | None, digits: int = 0, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{value:,.{digits}f} {unit}".rstrip()


def percent(share: float | None) -> str:
    """Never rounds a little down to nothing, or nearly all up to all."""
    if share is None:
        return UNKNOWN
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{share:.1%}".replace(".0%", "%")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)
