"""Settings of beat detection and the ward alarms."""

import msgspec

from alerting.limits import AlarmLimits
from detectors.ecg.options import EcgOptions
from detectors.ecg.p_wave_options import PWaveOptions
from detectors.ecg.rhythm_options import AfOptions, VfOptions
from detectors.options import Options


class SignalSettings(Options, frozen=True):
    """Settings of beat detection and the ward alarms."""

    beats: EcgOptions = msgspec.field(default_factory=EcgOptions)
    vf: VfOptions = msgspec.field(default_factory=VfOptions)
    af: AfOptions = msgspec.field(default_factory=AfOptions)
    p_waves: PWaveOptions = msgspec.field(default_factory=PWaveOptions)
    #: The limits of every patient who has none of their own.
    limits: AlarmLimits = msgspec.field(default_factory=AlarmLimits)
