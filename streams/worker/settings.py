"""Settings of the worker."""

from detectors.options import Options


class WorkerSettings(Options, frozen=True):
    """Settings of the worker."""
