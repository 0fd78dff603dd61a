"""Settings of beat detection and the ward alarms."""

from detectors.options import Options


class SignalSettings(Options, frozen=True):
    """Settings of beat detection and the ward alarms."""
