"""Settings of the variability stage."""

from detectors.options import Options


class VariabilitySettings(Options, frozen=True):
    """Settings of the variability stage."""
