"""Records that steer the stages. They travel among a patient's packets, so replay repeats them."""

from typing import Literal

import msgspec


class Admission(msgspec.Struct, frozen=True, kw_only=True, tag="admission"):
    """All that is set for one patient. Each record replaces the one before."""

    v: Literal[1] = 1
    patient: str
    #: When it was set.
    t: float
    state: Literal["admitted", "discharged"] = "admitted"
    name: str | None = None
    ward: str | None = None
    bed: str | None = None
    device: str | None = None
    #: Alarm limits that differ from the settings, by their names there.
    limits: dict[str, float] = {}
    #: Who set it.
    by: str | None = None
