"""What the label network is told about a beat in one lead."""

import math

import numpy as np

from detectors.ecg.decision import CELL_S, DECIDE_AFTER
from detectors.ecg.layout import CELLS, CYCLE_POINTS, PENDING, QRS_POINTS, Record
from detectors.ecg.network import contrast
from detectors.jit import kernel

LABEL_INPUTS = 68
#: Where the raw QRS begins among the inputs.
WAVEFORM = 44
#: Points of a template's cycle at which the P wave, the QRS and the ST-T begin and end.
_PARTS = (0, 9, 19, CYCLE_POINTS)


@kernel
def describe_timing(bed: Record, work: Record, cell: int, interval_s: float) -> None:
    """Inputs 0 to 11, which all leads share."""
    inputs, next_s = work.inputs, 0.0
    for later in range(cell + DECIDE_AFTER, cell + work.refractory, -1):
        if bed.odds[later & (PENDING - 1)] > 1:
            next_s = (later - cell) * CELL_S
    inputs[0] = 3 * contrast(interval_s, bed.normal_rr)
    inputs[1] = 3 * contrast(interval_s, bed.usual_rr)
    inputs[2] = 2 * contrast(interval_s, bed.intervals[0])
    inputs[3] = 2 * contrast(bed.intervals[0], bed.normal_rr)
    inputs[4] = 2 * contrast(interval_s, 0.7)
    inputs[5] = contrast(bed.irregularity, 0.08)
    inputs[6] = next_s > 0
    inputs[7] = 2 * contrast(next_s or max(bed.normal_rr, 0.75), interval_s)
    inputs[8] = 2 * contrast(next_s or 0.8, 0.6)
    inputs[9] = 2 / (1 + 0.3 * bed.beats)
    inputs[10] = bed.odds[cell & (PENDING - 1)] / 6
    inputs[11] = 2 * contrast(bed.intervals[1], bed.normal_rr)


@kernel
def _compare_cycle(lead: Record, work: Record, size: float) -> None:
    """Inputs 12 to 23: the P wave, QRS and ST-T, each against the normal beat's."""
    for part in range(3):
        start, end = _PARTS[part], _PARTS[part + 1]
        a = b = aa = bb = ab = 0.0
        for i in range(start, end):
            own, usual = work.cycle[i], lead.cycle[lead.normal, i]
            a, b = a + own, b + usual
            aa, bb, ab = aa + own * own, bb + usual * usual, ab + own * usual
        count = end - start
        aa, bb = max(aa - a * a / count, 1e-6), max(bb - b * b / count, 1e-6)
        ab -= a * b / count
        at, usual_size = 12 + 4 * part, lead.size[lead.normal]
        work.inputs[at] = min(max(ab / math.sqrt(aa * bb), -1.0), 1.0)
        work.inputs[at + 1] = contrast(math.sqrt(aa), math.sqrt(bb))
        work.inputs[at + 2] = contrast(math.sqrt(max(aa + bb - 2 * ab, 0.0)), 0.25 * usual_size)
        work.inputs[at + 3] = contrast(math.sqrt(aa), 0.3 * size)


@kernel
def describe_beat(
    lead: Record, work: Record, index: int, cell: int, size: float, normal_fit: float
) -> None:
    """Inputs from 12 on: the beat's shape, alone and against the lead's templates."""
    _compare_cycle(lead, work, size)
    inputs, normal, own = work.inputs, lead.normal, work.templates[index]
    distance = math.sqrt(max(1 - normal_fit, 0.0))
    inputs[24] = 2 * distance
    inputs[25] = contrast(distance, 2 * lead.scatter)
    inputs[26] = 2 * contrast(size, lead.size[normal])
    inputs[27] = 2 * contrast(work.widths[index], 90.0)
    inputs[28] = 3 * contrast(work.widths[index], lead.width[normal])
    inputs[29] = 2 * contrast(work.bluntness[index], 3.0)
    inputs[30] = 3 * contrast(work.bluntness[index], lead.bluntness[normal])
    inputs[31] = own == normal
    inputs[32] = 2 * math.sqrt(lead.share[own])
    inputs[33] = 3 * contrast(lead.timing[own], lead.timing[normal])
    inputs[34] = 2 * lead.sequel[own]
    inputs[35] = 2 / lead.count[own]
    inputs[36] = 3 * contrast(lead.width[own], lead.width[normal])
    inputs[37] = 2 * math.sqrt(lead.support[normal])
    inputs[38] = work.likeness[index]
    inputs[39] = 2 * lead.noise
    slope, sharpest = lead.envelope[cell & (CELLS - 1)], 0.0
    for at in range(cell - 3, cell + 4):
        sharpest = max(sharpest, abs(lead.sharpness[at & (CELLS - 1)]))
    inputs[41] = contrast(sharpest, 0.4 * slope)
    inputs[42] = 2 * contrast(slope, lead.qrs_slope)
    inputs[43] = contrast(lead.scatter, 0.15)
    skew = np.float32(0)
    for i in range(QRS_POINTS):
        skew += work.qrs[i] ** 3
    for i in range(QRS_POINTS):
        inputs[WAVEFORM + i] = work.qrs[i] * (2 if skew >= 0 else -2)
