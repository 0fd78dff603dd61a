"""Routes and sinks of the notifier."""

from detectors.options import Options


class NotifySettings(Options, frozen=True):
    """Routes and sinks of the notifier."""
