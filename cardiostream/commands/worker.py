from enum import StrEnum
from typing import Annotated

import typer

from cardiostream.commands._options import Config, Kafka, Overrides


class _Stage(StrEnum):
    SIGNAL = "signal"
    VARIABILITY = "variability"
    BACKLOG = "backlog"


def command(
    kafka: Kafka = None,
    stage: Annotated[
        list[_Stage] | None, typer.Option(help="Run only this stage. May repeat. Default: all.")
    ] = None,
    metrics_port: Annotated[
        int | None, typer.Option(help="Port of /metrics and /healthz. Default: 9464, if free.")
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Analyse the beds on Kafka until Ctrl-C. Start more workers to share the beds."""
    import asyncio
    import contextlib
    import logging
    import signal

    from cardiostream.settings import load_settings

    flags = {"kafka.servers": kafka, "worker.metrics_port": metrics_port}
    settings = load_settings(config, overrides, flags)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("streams").setLevel(logging.INFO)
    # In an outage aiokafka logs ten errors a second. The worker says what matters, once.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)

    async def run() -> None:
        from streams.worker.service import run_worker

        task = asyncio.ensure_future(run_worker(settings, stage or ()))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(run())
