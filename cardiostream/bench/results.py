"""What the load test measures, as it is stored in JSON."""

from statistics import fmean
from typing import Literal, NamedTuple

import msgspec

from simulators.load.signals import Traffic

#: "earlier" is the worker of another commit.
System = Literal["cardiostream", "earlier", "baseline"]
#: In a soak: the minutes that the beds' windows take to fill, and those that are averaged.
FILLING_MINUTES, COMPARED_MINUTES = 20, 10


class Usage(msgspec.Struct, frozen=True, kw_only=True):
    #: 1 is a whole core.
    cores: float
    memory_mb: float

    @classmethod
    def of_workers(cls, processes: dict[str, "Usage"]) -> "Usage":
        own = [usage for name, usage in processes.items() if name.startswith("worker")]
        return cls(cores=sum(u.cores for u in own), memory_mb=sum(u.memory_mb for u in own))


class Drift(NamedTuple):
    """The end of a soak over its beginning. 1 is flat."""

    memory: float
    cpu: float
    #: The generator's work never changes, so its CPU shows how the machine's own speed did.
    generator_cpu: float


class Trial(msgspec.Struct, frozen=True, kw_only=True):
    """One number of beds, held for a time."""

    system: System
    beds: int
    #: Why this load was not carried, or None if it was.
    failure: str | None
    #: From the scheduled sending of the deciding packet to the consumer.
    p50_ms: float | None
    p99_ms: float | None
    timed_events: int
    planted: int
    arrived: int
    #: Records that waited for the workers at the end.
    lag: int | None
    processes: dict[str, Usage]
    #: The workers together, minute by minute.
    minutes: list[Usage]
    generator_minutes: list[Usage] = []

    @property
    def workers(self) -> Usage:
        return Usage.of_workers(self.processes)

    def drift(self) -> Drift | None:
        """The last minutes over the first with full windows. None if the trial is too short."""
        if len(self.generator_minutes) < FILLING_MINUTES + 2 * COMPARED_MINUTES:
            return None

        def change(values: list[float]) -> float:
            first = values[FILLING_MINUTES:][:COMPARED_MINUTES]
            return fmean(values[-COMPARED_MINUTES:]) / fmean(first)

        return Drift(
            memory=change([each.memory_mb for each in self.minutes]),
            cpu=change([each.cores for each in self.minutes]),
            generator_cpu=change([each.cores for each in self.generator_minutes]),
        )


class Results(msgspec.Struct, frozen=True, kw_only=True):
    v: Literal[1] = 1
    machine: str
    through_gateway: bool
    workers: int
    seconds: float
    limit_ms: float
    trials: list[Trial]
    traffic: Traffic = Traffic()
    #: The commit or folder of the "earlier" system, if one was run.
    against: str | None = None

    def most_beds(self, system: System) -> int:
        carried = [t.beds for t in self.trials if t.system == system and t.failure is None]
        return max(carried, default=0)

    def cpu_ratios(self) -> dict[int, float]:
        """The workers' CPU over the earlier commit's, at each number of beds both kept up with."""

        def cores(system: System, beds: int) -> list[float]:
            trials = [t for t in self.trials if (t.system, t.beds) == (system, beds)]
            return [trial.workers.cores for trial in trials if trial.failure in (None, "latency")]

        return {
            beds: fmean(now) / fmean(before)
            for beds in sorted({trial.beds for trial in self.trials})
            if (now := cores("cardiostream", beds)) and (before := cores("earlier", beds))
        }
