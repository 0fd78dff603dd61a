"""What the fitted forecasts may read of a trend. All are on a log scale."""

from typing import Annotated

from msgspec import Meta

#: Each input's name, and the words for it in a message.
INPUTS = {
    "hr": "heart rate",
    "sdnn": "SDNN",
    "nn50": "NN50",
    "ectopy": "ectopy",
    "vlf": "VLF power",
    "lf": "LF power",
    "hf": "HF power",
    "lf_hf": "LF/HF",
    "pd2i": "PD2i",
    "W2": "wavelet level W2",
    "W32": "wavelet level W32",
    "W128": "wavelet level W128",
    "atypical": "share of atypical vectors",
    "synchrony": "synchronisation index",
    "rate": "latest heart rate",
    "rate_rise": "rise in heart rate",
    "sinus_rise": "rise in sinus rate",
    "premature_now": "share of premature beats this minute",
    "premature": "share of premature beats",
    "couplets": "share of premature couplets",
    "fast_beats": "share of beats over 140 bpm",
    "peak_rate": "peak beat-to-beat rate",
}

#: A model's parameter. The bounds keep sums of them finite.
Number = Annotated[float, Meta(ge=-1e6, le=1e6)]
Positive = Annotated[float, Meta(ge=1e-6, le=1e6)]


def check_input(name: str) -> None:
    if name not in INPUTS:
        raise ValueError(f"no input is called {name[:64]!r}")
