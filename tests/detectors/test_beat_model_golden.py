"""A beat model that a user fitted with format 1 must go on finding the same beats."""

import gzip

import numpy as np

from detectors.ecg.analyzer import EcgAnalyzer
from detectors.ecg.facts import Beat
from detectors.ecg.options import EcgOptions
from simulators.readers import open_recording
from simulators.recording import read_all
from tests.support import GOLDEN


def test_a_version_1_model_still_finds_and_labels_beats(database, tmp_path):
    model = tmp_path / "beats.json"
    model.write_bytes(gzip.decompress((GOLDEN / "beats-model-v1.json.gz").read_bytes()))
    header = database("mitdb") / "233.hea"
    recording, marked = open_recording(header), open_recording(header, beats="atr")
    analyzer = EcgAnalyzer(recording.rate_hz, 2, EcgOptions(model=str(model)))
    facts = analyzer.feed(read_all(recording), recording.uv)
    beats = [fact for fact in facts if isinstance(fact, Beat)]
    nearest = np.abs(marked.times_s[:, None] - [beat.t_s for beat in beats]).argmin(axis=1)
    same = [
        abs(beats[index].t_s - t) < 0.15 and beats[index].label == label
        for index, t, label in zip(nearest, marked.times_s, marked.labels, strict=True)
    ]
    assert abs(len(beats) - len(same)) < 10
    assert np.mean(same) > 0.98
