"""A whole load test: the trials of each system, with the results stored as they come."""

import platform
import sys
from collections.abc import Sequence
from pathlib import Path

import psutil

from cardiostream.bench import output
from cardiostream.bench.ramp import next_beds
from cardiostream.bench.results import Results, System, Trial
from cardiostream.bench.trial import Plan, run_trial

_FIRST_BEDS: dict[System, int] = {"cardiostream": 250, "baseline": 100}


async def run_bench(
    plan: Plan, *, counts: Sequence[int], most: int, baseline: bool, folder: Path
) -> Results:
    """Try each of `counts`, or with none, search for the most beds that are carried."""
    results = Results(
        machine=f"{platform.system()} {platform.machine()}, {psutil.cpu_count()} cores",
        through_gateway=plan.through_gateway,
        workers=plan.workers,
        seconds=plan.seconds,
        limit_ms=plan.limit_ms,
        trials=[],
    )

    async def attempt(system: System, beds: int) -> Trial:
        print(f"{system}, {beds} beds: ", end="", file=sys.stderr, flush=True)
        trial = await run_trial(plan, system, beds)
        print(f"{trial.failure or 'carried'}, p99 {trial.p99_ms} ms", file=sys.stderr)
        results.trials.append(trial)
        output.write(results, folder)
        return trial

    async def search(system: System, workers: int) -> None:
        trials = [await attempt(system, min(_FIRST_BEDS[system] * workers, most))]
        while beds := next_beds(trials, workers, most):
            trials.append(await attempt(system, beds))

    for beds in counts:
        await attempt("cardiostream", beds)
    if not counts:
        await search("cardiostream", plan.workers)
    if baseline:
        await search("baseline", 1)
    return results
