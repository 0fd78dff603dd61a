"""Settings of the central station."""

from detectors.options import Options


class StationSettings(Options, frozen=True):
    """Settings of the central station."""
