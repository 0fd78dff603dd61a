"""The Faust agents with no broker."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import aclosing

import pytest

from cardiostream.settings import Settings
from simulators.patients.scenarios import Device
from streams.bus.base import BusError
from streams.bus.memory import MemoryBus
from streams.messages.control import EndOfRecording
from streams.messages.topics import Topic
from streams.worker.agents import running_agents
from streams.worker.backlog import BacklogStage
from streams.worker.checkpoint import MARKER_KEY
from streams.worker.checkpointer import Checkpointer
from streams.worker.lane import Batch, open_lanes
from streams.worker.memory import run_in_memory
from streams.worker.metrics import Metrics
from streams.worker.outbox import Outbox
from streams.worker.partition import Partition
from streams.worker.settings import WorkerSettings
from tests.support import ROOT
from tests.support.gateway import until
from tests.support.toy_stage import toy_input, toy_role
from tests.support.ward import offline, wire


def test_in_memory_the_agents_give_the_offline_events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sent = list(Device("p1", "vt", rate_hz=250, start=1000).packets(duration_s=130))
    expected = set(offline(sent))

    async def run():
        bus, found = MemoryBus(), set()
        agents = asyncio.create_task(run_in_memory(bus, Settings()))
        for packet in sent:
            await bus.publish(Topic.ECG, "p1", wire(packet))
        reads = bus.follow([Topic.BEATS, Topic.TRENDS, Topic.ALERTS], {}, otherwise="earliest")
        async with aclosing(reads):
            while len(found) < len(expected) and not agents.done():
                found |= {r.value for r in await anext(reads) if b"link_lost" not in r.value}
        agents.cancel()
        with pytest.raises(asyncio.CancelledError):
            await agents
        return found

    assert asyncio.run(run()) == expected
    assert "vt" in {json.loads(event).get("kind") for event in expected}
    assert not list(tmp_path.iterdir())


def test_a_backlog_gives_the_same_events_across_a_restore_and_starts_afresh_after_its_end():
    sent = [*Device("p1", "vt", rate_hz=250).packets(duration_s=70), EndOfRecording(patient="p1")]
    stage = BacklogStage("p1", Settings())
    whole = [event for message in sent for event in stage.feed(message)]
    assert stage.discharged
    again = []
    for message in sent:
        stage = BacklogStage.restore(stage.snapshot(), Settings())
        again += stage.feed(message)
    assert again == whole
    assert {type(event).__name__ for event in whole} == {"Beats", "Trend", "Alert"}
    assert all(event.retrospective for event in whole)


LOADED = """
from numba.core.dispatcher import Dispatcher
import gc
from cardiostream.settings import Settings
from simulators.patients.scenarios import SCENARIOS, Device
from streams.worker.compile_ahead import run_other_kernels
from streams.worker.roles import roles
from streams.worker.warm import exercise

def loaded():
    kernels = (each for each in gc.get_objects() if issubclass(type(each), Dispatcher))
    ours = (each for each in kernels if each.py_func.__module__.startswith("detectors"))
    return {(k.py_func.__module__, k.__name__, str(types)) for k in ours for types in k.signatures}
"""


def test_all_but_the_beat_detector_can_be_compiled_ahead():
    script = """
run_other_kernels()
ahead = loaded()
for role in roles(Settings()):
    exercise(role)
left = loaded() - ahead
assert left and all(module.startswith("detectors.beats") for module, *_ in left), left
"""
    subprocess.run([sys.executable, "-c", LOADED + script], cwd=ROOT, check=True)


def test_after_the_warm_up_no_bed_waits_for_a_kernel():
    script = """
signal, variability, backlog = roles(Settings())
exercise(signal), exercise(variability)
warmed = loaded()
for name in SCENARIOS:
    stage, seconds = backlog.create("p"), 2000 if name == "ectopy" else 100
    for packet in Device("p", name, leads=1 + len(name) % 2).packets(duration_s=seconds):
        stage.feed(packet)
assert warmed and loaded() == warmed, loaded() - warmed
"""
    subprocess.run([sys.executable, "-c", LOADED + script], cwd=ROOT, check=True)


class Broker:
    """Notes the order of what it is asked to store."""

    def __init__(self):
        self.log, self.acknowledgements, self.owner = [], [], True
        self.outbox = Outbox(self.send)

    async def send(self, output):
        self.log.append(output.key)
        self.acknowledgements.append(asyncio.get_running_loop().create_future())
        return self.acknowledgements[-1]

    async def commit(self, offsets):
        return self.owner

    async def write(self, partition, records):
        self.log.append(list(records))


def with_one_record(story):
    async def run():
        broker, [lane] = Broker(), open_lanes([toy_role()], Metrics())
        outbox = Outbox(broker.send)
        checkpointer = Checkpointer(lane, outbox, broker, broker.commit)
        partition = lane.partitions[0] = Partition(lane.role, 0, WorkerSettings())
        checkpointer.note(partition)
        await lane.analyse(Batch([(partition, [toy_input(0, "a", 1)])], outbox))
        await story(broker, checkpointer)
        return broker.log

    return asyncio.run(run())


def test_a_checkpoint_waits_for_events_and_one_cut_short_loses_no_snapshot():
    async def story(broker, checkpointer):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(checkpointer.finish(), 0.1)
        assert broker.log == [b"a"]
        broker.acknowledgements[0].set_result(None)
        await checkpointer.finish()

    assert with_one_record(story) == [b"a", [b"a"], [MARKER_KEY]]


def test_a_lost_event_is_sent_again_before_any_checkpoint():
    async def story(broker, checkpointer):
        broker.acknowledgements[0].set_exception(BusError())
        finishing = asyncio.create_task(checkpointer.finish())
        await until(lambda: len(broker.acknowledgements) == 2)
        assert broker.log == [b"a", b"a"]
        broker.acknowledgements[1].set_result(None)
        await finishing

    assert with_one_record(story) == [b"a", b"a", [b"a"], [MARKER_KEY]]


def test_a_worker_that_has_been_replaced_writes_no_checkpoint():
    async def story(broker, checkpointer):
        broker.acknowledgements[0].set_result(None)
        broker.owner = False
        await checkpointer.finish()

    assert with_one_record(story) == [b"a"]


def test_under_overload_signal_goes_first_and_a_metric_says_so():
    def slowly(value):
        time.sleep(0.006)
        return toy_role().decode(value)

    async def run():
        metrics, broker = Metrics(), Broker()
        roles = [toy_role(name=name, decode=slowly) for name in ("signal", "variability")]
        lanes = open_lanes(roles, metrics)
        batches = []
        for lane in lanes:
            lane.partitions[0] = Partition(lane.role, 0, WorkerSettings())
            records = [toy_input(offset, lane.role.name, 1) for offset in range(100)]
            batches.append(Batch([(lane.partitions[0], records)], Outbox(broker.send)))
        async with running_agents(lanes) as inlets:
            forecasts = asyncio.ensure_future(inlets[1](batches[1]))
            await inlets[0](batches[0])
            done = broker.log.count(b"variability")
            shown = [
                metrics.registry.get_sample_value("cardiostream_overloaded", {"stage": role.name})
                for role in roles
            ]
            await forecasts
        return done, shown, len(broker.log)

    done, shown, total = asyncio.run(run())
    assert 0 < done <= 26
    assert (shown, total) == ([0, 1], 200)


def test_a_worker_that_stops_hands_over_its_signal_before_its_forecasts(monkeypatch):
    monkeypatch.setattr("streams.worker.lane._LONGEST_WAIT_S", 600)
    saved, save = [], Partition.save

    def slowly(partition, key, now):
        time.sleep(0.006)
        saved.append(partition.role.name)
        save(partition, key, now)

    monkeypatch.setattr(Partition, "save", slowly)

    async def run():
        broker, stopping = Broker(), []
        for lane in open_lanes([toy_role(name=n) for n in ("signal", "variability")], Metrics()):
            partition = lane.partitions[0] = Partition(lane.role, 0, WorkerSettings())
            checkpointer = Checkpointer(lane, Outbox(broker.send), broker, broker.commit)
            checkpointer.note(partition)
            for offset in range(12):
                partition.process(toy_input(offset, f"bed-{offset}", 1), 0)
            partition.outputs.clear()
            stopping.append(checkpointer.finish())
        await asyncio.gather(*stopping)

    asyncio.run(run())
    assert saved == ["signal"] * 12 + ["variability"] * 12


def test_snapshots_wait_for_their_lane_s_records_but_not_for_ever(monkeypatch):
    async def run():
        [lane], done = open_lanes([toy_role()], Metrics()), []

        def save():
            return lane.between_batches(map(done.append, "ab"), Outbox(None))

        lane.busy = 1
        await save()
        assert done == ["a", "b"]
        monkeypatch.setattr("streams.worker.lane._CHORE_WAIT_S", 600)
        saving = asyncio.create_task(save())
        await asyncio.sleep(0.1)
        assert done == ["a", "b"]
        lane.busy = 0
        await saving
        assert done == ["a", "b", "a", "b"]

    asyncio.run(run())
