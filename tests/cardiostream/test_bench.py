import itertools
import subprocess
from collections import Counter

import msgspec
import numpy as np
import pytest

from cardiostream.bench import output
from cardiostream.bench.baseline import SlidingWindows
from cardiostream.bench.earlier import find_earlier
from cardiostream.bench.observer import Observer
from cardiostream.bench.processes import Reading
from cardiostream.bench.ramp import next_beds
from cardiostream.bench.results import Results, Trial, Usage
from cardiostream.bench.trial import Plan, judge
from cardiostream.offline import run_messages
from simulators.load.beds import SLOTS_PER_S, Load, history
from simulators.load.signals import PRESETS, Signals, Traffic
from simulators.patients.scenarios import Device
from streams.bus.base import Record
from streams.bus.kafka.settings import KafkaSettings
from streams.messages.codec import decode_packet, encode
from streams.messages.errors import CardiostreamError
from streams.messages.events import Beats, Trend
from streams.messages.frame import encode_frame
from streams.messages.service_records import Heartbeat
from streams.messages.topics import Topic
from tests.support import GOLDEN

START, BEDS, SECONDS = 1_700_000_000.0, 10, 100
PLAN = Plan(
    kafka=KafkaSettings(),
    settings_flags=(),
    broker_pid=None,
    through_gateway=False,
    workers=1,
    seconds=80,
    limit_ms=250,
    signals=None,
)


@pytest.fixture(scope="module")
def load():
    return Load(BEDS, START, Signals(Traffic()))


@pytest.fixture(scope="module")
def events(load):
    """What the stages make of the load, after each bed's history."""
    frames = [frame for slot in range(SECONDS * SLOTS_PER_S) for _, frame in load.frames(slot)]
    packets = list(map(decode_packet, frames))
    assert list(map(encode_frame, packets)) == frames
    return [
        event
        for past in history(BEDS, START - 10)
        for event in run_messages([past, *(p for p in packets if p.patient == past.patient)])
    ]


def test_every_analysis_is_running_in_a_bed_with_nothing_planted(events):
    live = [e for e in events if isinstance(e, Trend) and e.t > START and e.patient[-1] not in "05"]
    assert len(live) >= 8 and all(trend.pd2i and trend.wavelet for trend in live)


def judged(load, events, *, delay_s=0.05, lag=0, lose=0):
    observer, end = Observer("cardiostream"), START + SECONDS - 2
    alerts = [event for event in events if hasattr(event, "priority")]
    lost = [alert for alert in alerts if alert.kind == "asystole"][:lose]
    for alert in itertools.filterfalse(lost.__contains__, alerts):
        came = load.deciding_packet_due(alert.patient, alert.t) + delay_s
        observer.take(Record(Topic.ALERTS, 0, 0, None, encode(alert), 0), came)
    beat = Heartbeat(worker="w", t=end, partitions={}, partition_count={}, beds=BEDS, lag=lag)
    observer.take(Record(Topic.HEARTBEATS, 0, 0, None, encode(beat), 0), end)
    readings = [{"worker": Reading(0, 1, 90)}, {"worker": Reading(80, 21, 100)}]
    return judge(PLAN, "cardiostream", BEDS, load, observer, readings, end)


def test_a_load_is_carried_when_every_planted_alarm_arrives_in_time(load, events):
    trial = judged(load, events)
    assert (trial.failure, trial.p99_ms, trial.workers) == (
        None,
        50,
        Usage(cores=0.25, memory_mb=100),
    )
    assert trial.arrived == trial.planted >= 4


@pytest.mark.parametrize(
    ("fault", "failure"),
    [({"delay_s": 0.3}, "latency"), ({"lag": 50}, "lag"), ({"lose": 1}, "1 alarms missing")],
)
def test_a_stall_a_backlog_or_a_lost_alarm_fails_the_load(load, events, fault, failure):
    assert judged(load, events, **fault).failure == failure


def test_a_worker_that_does_not_speak_of_its_beats_has_not_caught_up():
    observer, answers = Observer("cardiostream"), []
    for partitions in ({"ecg": [0]}, {"ecg": [0], "beats": [0]}):
        beat = Heartbeat(worker="w", t=9, partitions=partitions, partition_count={}, beds=1, lag=0)
        observer.take(Record(Topic.HEARTBEATS, 0, 0, None, encode(beat), 0), 9)
        answers.append(observer.has_caught_up(after=5))
    assert answers == [False, True] and not observer.has_caught_up(after=10)


@pytest.mark.parametrize("capacity", [5, 130, 2300, 50_000])
def test_the_search_closes_in_on_the_capacity(capacity):
    specimen = msgspec.json.decode((GOLDEN / "bench-v1.json").read_bytes(), type=Results).trials[0]
    trials: list[Trial] = []
    beds = 250
    while beds:
        usage = {"worker": Usage(cores=min(1, beds / capacity), memory_mb=1)}
        failure = "lag" if beds > capacity else None
        trials.append(
            msgspec.structs.replace(specimen, beds=beds, failure=failure, processes=usage)
        )
        beds = next_beds(trials, workers=1, most=20_000)
    best = max((trial.beds for trial in trials if not trial.failure), default=0)
    assert len(trials) <= 8 and 0.8 * min(capacity, 20_000) - 10 <= best <= capacity


def sent(load, seconds):
    """Each bed's packets, with the time at which each was due."""
    beds = {}
    for slot in itertools.takewhile(lambda n: load.due(n) < START + seconds, itertools.count()):
        for patient, frame in load.frames(slot):
            beds.setdefault(patient, []).append((decode_packet(frame), load.due(slot)))
    return beds


def test_a_ward_sends_seven_unbroken_leads_with_ectopy_in_a_third_of_the_beds():
    load = Load(15, START, Signals(PRESETS["ward"]))
    planted = {each.patient for each in load.planted(START + 60)}
    ectopic = 0
    for patient, timed in sent(load, 60).items():
        packets = [packet for packet, _ in timed]
        assert {packet.samples.shape for packet in packets} == {(7, 62), (7, 63)}
        assert all(abs(b.t - a.end) < 1e-6 for a, b in itertools.pairwise(packets))
        for packet, due in timed:
            for moment in (packet.t + 0.002, packet.end):
                assert load.deciding_packet_due(patient, moment) == pytest.approx(due, abs=1e-5)
        batches = [event for event in run_messages(packets) if isinstance(event, Beats)]
        labels = Counter("".join(batch.labels for batch in batches))
        ectopic += patient not in planted and labels["V"] >= 3
    assert (len(planted), ectopic) == (3, 5)


def test_a_recording_is_replayed_at_the_rate_and_leads_of_the_load(tmp_path):
    [whole] = Device("real", rate_hz=360).packets(30, duration_s=30)
    rows = (f"{n / 360:.5f},{uv}" for n, uv in enumerate(whole.samples[0]))
    (tmp_path / "real.csv").write_text("\n".join(["time (s),II (uV)", *rows]))
    traffic = Traffic(leads=2, rate_hz=250, packet_s=0.2, records=(str(tmp_path / "real.csv"),))
    packets = [packet for packet, _ in sent(Load(2, START, Signals(traffic)), 22)["bench-00001"]]

    def beats(packets):
        return [t for e in run_messages(packets) if isinstance(e, Beats) for t in e.times]

    # The second bed begins 7 s into the recording.
    replayed = np.array(beats(packets)[2:-2]) - packets[0].t + 7
    assert len(replayed) > 15 and packets[0].samples.shape == (2, 50)
    assert np.abs(replayed[:, None] - beats([whole])).min(axis=1).max() < 0.01


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--leads", 13], "1 to 12 leads"),
        (["--rate", 0], "sampling rate"),
        (["--packet-ms", "nan"], "a packet of the load lasts"),
        (["--record", "absent.hea"], "absent.hea"),
        (["--against", "no-such-commit"], "no-such-commit"),
    ],
)
def test_a_wrong_flag_is_refused_before_anything_starts(cli, flags, cause):
    result = cli("bench", *flags)
    assert result.code == 1 and cause in result.err


def test_an_earlier_commit_is_unpacked_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    main = tmp_path / "clone" / "cardiostream" / "__main__.py"
    main.parent.mkdir(parents=True)
    monkeypatch.chdir(main.parent)
    git = ["git", "-C", tmp_path / "clone", "-c", "user.name=t", "-c", "user.email=t@example.org"]
    subprocess.run([*git, "init", "-q"], check=True)
    for text in ("old", "new"):
        main.write_text(text)
        subprocess.run([*git, "add", "."], check=True)
        subprocess.run([*git, "commit", "-qm", text], check=True)
    assert (find_earlier("HEAD~1").source / "cardiostream" / "__main__.py").read_text() == "old"
    assert find_earlier(str(tmp_path / "clone")).source == tmp_path / "clone"
    with pytest.raises(CardiostreamError, match="holds no cardiostream"):
        find_earlier(str(tmp_path))


def test_the_summary_gives_both_ratios_to_an_earlier_commit():
    stored = msgspec.json.decode((GOLDEN / "bench-v1.json").read_bytes(), type=Results)
    trials = [
        msgspec.structs.replace(
            stored.trials[0],
            system=system,
            beds=beds,
            failure=failure,
            processes={"worker": Usage(cores=cores, memory_mb=1)},
        )
        for system, beds, cores, failure in [
            ("cardiostream", 1000, 0.2, None),
            ("earlier", 1000, 0.5, None),
            ("cardiostream", 3000, 0.6, None),
            ("earlier", 3000, 1.0, "lag"),
        ]
    ]
    text = output.summary(msgspec.structs.replace(stored, trials=trials, against="abc"))
    assert "By abc: 1000, a ratio of 3.00" in text
    assert "At 1000 beds the workers take 0.40 times" in text and "At 3000" not in text


def test_the_baseline_really_finds_beats():
    windows = SlidingWindows()
    *_, times = (windows.beats(packet) for packet in Device("a").packets(duration_s=20))
    assert 9 <= len(times) <= 14 and 10 < times[0] < times[-1] < 20


def test_bench_runs_on_kafka_through_the_gateway(cli, kafka, tmp_path):
    load = ("--beds", 20, "--seconds", 15, "--limit-ms", 60_000)
    result = cli("bench", "--kafka", kafka, "--gateway", *load, "--out", tmp_path)
    assert result.code == 0, result.err
    [trial] = msgspec.json.decode((tmp_path / "bench.json").read_bytes(), type=Results).trials
    assert trial.arrived == trial.planted > 0 and trial.p50_ms > 0
    assert set(trial.processes) == {"consumer", "worker", "gateway", "generator"}
    assert (tmp_path / "bench.png").stat().st_size > 1000 and "generator" in result.out


def test_a_soak_is_judged_from_when_the_windows_are_full_beside_the_machine_s_own_drift():
    stored = msgspec.json.decode((GOLDEN / "bench-v1.json").read_bytes(), type=Results)

    def minutes(*spans):
        return [Usage(cores=cores, memory_mb=mb) for n, cores, mb in spans for _ in range(n)]

    def summary(workers, generator):
        trial = msgspec.structs.replace(
            stored.trials[0], minutes=workers, generator_minutes=generator
        )
        return output.summary(msgspec.structs.replace(stored, trials=[trial]))

    workers = minutes((20, 0.1, 100), (10, 0.5, 300), (20, 0.9, 900), (10, 0.6, 303))
    generator = minutes((50, 0.1, 50), (10, 0.09, 50))
    assert summary(workers, generator).endswith(
        "memory +1.0%, CPU +20.0%, the generator's CPU -10.0%."
    )
    assert "Soak" not in summary(workers[:39], generator[:39])
