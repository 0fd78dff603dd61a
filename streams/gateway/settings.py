"""Settings of the gateway."""

from detectors.options import Options


class GatewaySettings(Options, frozen=True):
    """Settings of the gateway."""
