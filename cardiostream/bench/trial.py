"""One trial: fresh topics and processes, one number of beds, in real time."""

import asyncio
import contextlib
import itertools
import secrets
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from cardiostream.bench.earlier import Earlier
from cardiostream.bench.observer import Observer
from cardiostream.bench.processes import SPAWN, Processes, Reading, free_port
from cardiostream.bench.results import System, Trial, Usage
from simulators.devices.kafka_sender import send_to_kafka
from simulators.load.beds import Load, bed_name, history
from simulators.load.sender import send_load
from simulators.load.signals import Signals
from streams.bus.kafka import clients
from streams.bus.kafka.bus import KafkaBus
from streams.bus.kafka.settings import KafkaSettings
from streams.bus.kafka.topics import ensure_topics
from streams.gateway.credentials import issue

#: For the generator to connect, for beds to learn their beats, and for late events to arrive.
_LEAD_IN_S, _SETTLE_S, _GRACE_S = 2, 15, 3
#: Seconds of each bed's packets that may wait at the end. Batching holds about a tenth.
_LAG_ALLOWED_S = 0.5
#: Its TCP port, and each device's token.
_Gateway = tuple[int, dict[str, str]]


@dataclass(frozen=True, kw_only=True)
class Plan:
    kafka: KafkaSettings
    #: The flags that give the services the user's own settings.
    settings_flags: Sequence[str]
    #: The broker's process, if it is ours.
    broker_pid: int | None
    through_gateway: bool
    workers: int
    seconds: float
    limit_ms: float
    signals: Signals
    earlier: Earlier | None = None


async def run_trial(plan: Plan, system: System, beds: int) -> Trial:
    kafka = msgspec.structs.replace(plan.kafka, prefix=f"bench-{secrets.token_hex(4)}")
    async with contextlib.AsyncExitStack() as exits:
        folder = Path(exits.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))
        await asyncio.to_thread(ensure_topics, kafka)
        exits.callback(_delete_topics, kafka)
        bus = await exits.enter_async_context(KafkaBus(kafka))
        processes = exits.enter_context(contextlib.closing(Processes(folder)))
        observer = Observer(system)
        listening = asyncio.create_task(observer.listen(bus))
        exits.push_async_callback(asyncio.wait, [listening])
        exits.callback(listening.cancel)
        processes.meter("consumer", None)
        if plan.broker_pid:
            processes.meter("broker", plan.broker_pid)
        flags = [*plan.settings_flags, "--kafka", kafka.servers]
        flags += ["--set", f"kafka.prefix={kafka.prefix}"]
        if system == "baseline":
            await _start_baseline(processes, kafka)
        else:
            source = plan.earlier.source if plan.earlier and system == "earlier" else None
            for number in range(plan.workers):
                name = f"worker {number + 1}" if plan.workers > 1 else "worker"
                await processes.service(name, ["worker", *flags], source)
            await _fill_windows(processes, observer, kafka, beds)
        gateway = (
            await _start_gateway(processes, flags, folder, beds) if plan.through_gateway else None
        )
        load = await _start_generator(processes, plan, beds, kafka, gateway)
        begin, end = load.start + _SETTLE_S, load.start + _SETTLE_S + plan.seconds
        readings = []
        for moment in [*np.arange(begin, end - 1, 60), end]:
            await asyncio.sleep(moment - time.time())
            readings.append(processes.read())
        await asyncio.sleep(_GRACE_S)
        return judge(plan, system, beds, load, observer, readings, end)


async def _start_generator(
    processes: Processes, plan: Plan, beds: int, kafka: KafkaSettings, gateway: _Gateway | None
) -> Load:
    """The generator names the start once it is ready, however long that takes."""
    start = SPAWN.Value("d", 0.0)
    # It sends on past the end, so that the last events are timed under load too.
    length_s = _SETTLE_S + plan.seconds + 60
    processes.function("generator", _generate, beds, plan.signals, start, length_s, kafka, gateway)

    async def ready() -> bool:
        return bool(start.value)

    await processes.wait_until(ready, "the generator to start")
    return Load(beds, start.value, plan.signals)


def _generate(
    beds: int,
    signals: Signals,
    start: Any,
    length_s: float,
    kafka: KafkaSettings,
    gateway: _Gateway | None,
) -> None:
    start.value = float(round(time.time() + _LEAD_IN_S))
    send_load(Load(beds, start.value, signals), start.value + length_s, kafka, gateway)


async def _start_baseline(processes: Processes, kafka: KafkaSettings) -> None:
    from cardiostream.bench.baseline import run_baseline

    ready = SPAWN.Event()
    processes.function("worker", run_baseline, kafka, ready)
    await processes.wait_until(lambda: asyncio.to_thread(ready.is_set), "the baseline to start")


async def _fill_windows(
    processes: Processes, observer: Observer, kafka: KafkaSettings, beds: int
) -> None:
    await asyncio.to_thread(send_to_kafka, history(beds, float(int(time.time()))), kafka)
    sent = time.time()

    async def digested() -> bool:
        return observer.has_caught_up(after=sent + 2)

    await processes.wait_until(digested, "the workers to read the beds' history")


async def _start_gateway(
    processes: Processes, flags: list[str], folder: Path, beds: int
) -> _Gateway:
    devices, port = folder / "devices.json", free_port()
    tokens = issue(devices, [bed_name(number) for number in range(beds)])
    own = ["--host", "127.0.0.1", "--tcp-port", str(port), "--http-port", "0"]
    await processes.service("gateway", ["gateway", *flags, *own, "--devices-file", str(devices)])
    return port, tokens


def _delete_topics(kafka: KafkaSettings) -> None:
    with contextlib.closing(clients.admin(kafka)) as admin:
        admin.delete_topics(
            [name for name in admin.list_topics() if name.startswith(kafka.topic(""))]
        )


def judge(
    plan: Plan,
    system: System,
    beds: int,
    load: Load,
    observer: Observer,
    readings: list[dict[str, Reading]],
    end: float,
) -> Trial:
    latencies = observer.latencies_ms(load, end - plan.seconds, end)
    p50, p99 = np.percentile(latencies, [50, 99]).round(1).tolist() if latencies else (None, None)
    planted = list(load.planted(until=end)) if system != "baseline" else []
    arrived = sum(map(observer.has_alarmed, planted))
    lag = observer.lag(after=end - 6)
    lag_allowed = beds * _LAG_ALLOWED_S / min(load.traffic.packet_s, 1)
    failures = {
        f"{len(planted) - arrived} alarms missing": arrived < len(planted),
        "no event arrived in time": p99 is None,
        "latency": p99 is not None and p99 > plan.limit_ms,
        "lag": system != "baseline" and (lag is None or lag > lag_allowed),
    }
    minutes = [_usage(*pair) for pair in itertools.pairwise(readings)]
    return Trial(
        system=system,
        beds=beds,
        failure=", ".join(reason for reason, found in failures.items() if found) or None,
        p50_ms=p50,
        p99_ms=p99,
        timed_events=len(latencies),
        planted=len(planted),
        arrived=arrived,
        lag=lag,
        processes=_usage(readings[0], readings[-1]),
        minutes=[Usage.of_workers(each) for each in minutes],
        generator_minutes=[each["generator"] for each in minutes if "generator" in each],
    )


def _usage(before: dict[str, Reading], after: dict[str, Reading]) -> dict[str, Usage]:
    return {name: last.since(before[name]) for name, last in after.items()}
