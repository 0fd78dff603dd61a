"""The load test's results as a table, JSON and a plot."""

from pathlib import Path

import msgspec
from matplotlib.figure import Figure
from rich import box
from rich.table import Table

from cardiostream.bench.results import COMPARED_MINUTES, FILLING_MINUTES, Results, Trial

_COLOURS = {"cardiostream": "tab:blue", "earlier": "tab:green", "baseline": "tab:orange"}


def table(results: Results) -> Table:
    names = ("system", "beds", "p50 ms", "p99 ms", "alarms", "process", "cores", "MB", "result")
    shown = Table(*names, box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for trial in results.trials:
        shown.add_row(*_row(trial), end_section=True)
    return shown


def _row(trial: Trial) -> list[str]:
    usage = trial.processes
    return [
        trial.system,
        str(trial.beds),
        *("" if ms is None else f"{ms:.0f}" for ms in (trial.p50_ms, trial.p99_ms)),
        f"{trial.arrived}/{trial.planted}" if trial.planted else "",
        "\n".join(usage),
        "\n".join(f"{each.cores:.2f}" for each in usage.values()),
        "\n".join(f"{each.memory_mb:.0f}" for each in usage.values()),
        trial.failure or "carried",
    ]


def summary(results: Results) -> str:
    ours, theirs = results.most_beds("cardiostream"), results.most_beds("baseline")
    text = f"Each bed sends {results.traffic}."
    text += f" Most beds carried by {results.workers} worker(s): {ours}."
    if earlier := results.most_beds("earlier"):
        text += f" By {results.against}: {earlier}, a ratio of {ours / earlier:.2f}."
    for beds, ratio in results.cpu_ratios().items():
        text += f" At {beds} beds the workers take {ratio:.2f} times the CPU of {results.against}."
    if theirs:
        text += f" The baseline's one worker: {theirs}."
        text += f" That is {ours / results.workers / theirs:.1f} times as many for each worker."
    return text + "".join(map(_soak, results.trials))


def _soak(trial: Trial) -> str:
    if (drift := trial.drift()) is None:
        return ""
    return (
        f" Soak of {trial.system} at {trial.beds} beds, the last {COMPARED_MINUTES} minutes against"
        f" the {COMPARED_MINUTES} from minute {FILLING_MINUTES}: memory {drift.memory - 1:+.1%},"
        f" CPU {drift.cpu - 1:+.1%}, the generator's CPU {drift.generator_cpu - 1:+.1%}."
    )


def write(results: Results, folder: Path) -> None:
    (folder / "bench.json").write_bytes(msgspec.json.format(msgspec.json.encode(results)) + b"\n")
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    latency, cpu, memory = figure.subplots(1, 3)
    for system, colour in _COLOURS.items():
        trials = sorted((t for t in results.trials if t.system == system), key=lambda t: t.beds)
        if not trials:
            continue
        beds = [trial.beds for trial in trials]
        for name, style in (("p99", "o-"), ("p50", ".:")):
            times = [getattr(trial, f"{name}_ms") or float("nan") for trial in trials]
            latency.plot(beds, times, style, color=colour, label=f"{system} {name}")
        cpu.plot(beds, [trial.workers.cores for trial in trials], "o-", color=colour)
        memory.plot(beds, [trial.workers.memory_mb for trial in trials], "o-", color=colour)
        failed = [trial for trial in trials if trial.failure]
        cpu.plot([t.beds for t in failed], [t.workers.cores for t in failed], "rx", markersize=12)
    latency.axhline(results.limit_ms, color="grey", linewidth=1, label="limit")
    latency.set(xlabel="beds", ylabel="ms", yscale="log", title="Deciding packet to consumer")
    latency.legend(fontsize="small")
    cpu.set(xlabel="beds", ylabel="cores", ylim=(0, None), title="Workers' CPU (x: not carried)")
    memory.set(xlabel="beds", ylabel="MB", ylim=(0, None), title="Workers' memory")
    figure.savefig(folder / "bench.png", dpi=90)
