"""How repeats, reordering and clock faults are handled."""

from detectors.options import Options


class LinkSettings(Options, frozen=True):
    """How repeats, reordering and clock faults are handled."""
