"""Recordings in the formats that people have. `analyze`, replay and upload all read them here."""

from pathlib import Path

import numpy as np

from simulators.readers.annotations import open_annotations
from simulators.readers.channels import Lead
from simulators.readers.wfdb_record import open_wfdb
from simulators.recording import BeatRecording, Recording, RecordingError, printable_name
from streams.errors import CardiostreamError


def open_recording(
    path: str | Path,
    *,
    lead: Lead = None,
    beats: str | None = None,
    rate: float | None = None,
    unit: str | None = None,
) -> Recording:
    """Open a file. Samples are read later, in pieces."""
    path = Path(path)
    if not path.exists() and Path(f"{path}.hea").exists():
        path = Path(f"{path}.hea")
    name = printable_name(path.stem)
    try:
        if beats:
            return open_annotations(path.with_suffix(f".{beats.lstrip('.')}"), name)
        if path.suffix == ".hea":
            return open_wfdb(path, name, lead, unit)
        rr_ms = np.loadtxt(path, skiprows=1, ndmin=1)
        return BeatRecording(name=name, times_s=np.append(0, rr_ms.cumsum()) / 1000, labels="")
    except OSError as error:
        raise RecordingError(f"{error.filename or path}: {error.strerror}") from None
    except CardiostreamError as error:
        raise RecordingError(f"{path}: {error}") from None
