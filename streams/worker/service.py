"""A worker on Kafka, from start to stop."""

import gc
import logging
from collections.abc import Collection

from streams.kafka.bus import KafkaBus
from streams.worker.agents import running_agents
from streams.worker.heartbeat import beat
from streams.worker.lane import open_lanes
from streams.worker.metrics import Metrics
from streams.worker.roles import roles
from streams.worker.session import read_kafka
from streams.worker.settings import WorkerNeeds
from streams.worker.tasks import together
from streams.worker.warm import warm
from streams.worker.web import serving

_log = logging.getLogger(__name__)


async def run_worker(settings: WorkerNeeds, stages: Collection[str] = ()) -> None:
    """Run the named stages, or all, until cancelled. Then checkpoint and leave the groups."""
    chosen = [role for role in roles(settings) if not stages or role.name in stages]
    metrics = Metrics()
    lanes = open_lanes(chosen, metrics)
    async with KafkaBus(settings.kafka) as bus, serving(lanes, metrics, settings.worker):
        _log.info("loading the kernels, which takes up to a minute the first time")
        await warm(chosen)
        # The compiler leaves so many objects that a full collection would stall every bed.
        gc.collect()
        gc.freeze()
        async with running_agents(lanes) as inlets:
            await together(
                beat(bus, lanes, bus.partition_counts, settings.worker.heartbeat_s),
                *(read_kafka(*pair, bus, settings) for pair in zip(lanes, inlets, strict=True)),
            )
