"""/metrics and /healthz."""

import contextlib
import logging
import os
from collections.abc import AsyncIterator, Sequence

from aiohttp import web
from prometheus_client.aiohttp import make_aiohttp_handler

from streams.errors import CardiostreamError
from streams.worker.lane import Lane
from streams.worker.metrics import Metrics
from streams.worker.settings import WorkerSettings

_USUAL_PORT = 9464
_log = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def serving(
    lanes: Sequence[Lane], metrics: Metrics, settings: WorkerSettings
) -> AsyncIterator[None]:
    async def health(_: web.Request) -> web.Response:
        stages = {lane.role.name: lane.healthy for lane in lanes}
        healthy = all(stages.values())
        return web.json_response({"ok": healthy, "stages": stages}, status=200 if healthy else 503)

    app = web.Application()
    app.router.add_get("/metrics", make_aiohttp_handler(metrics.registry))
    app.router.add_get("/healthz", health)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await _listen(runner, settings.metrics_host, settings.metrics_port)
        _log.info("metrics at http://%s:%d/metrics", *runner.addresses[0][:2])
        yield
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, host: str, port: int | None) -> None:
    try:
        await web.TCPSite(runner, host, _USUAL_PORT if port is None else port).start()
    except OSError as error:
        if port is not None:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise CardiostreamError(
                f"metrics cannot be served on {host}:{port} ({reason}): "
                "choose another port with --metrics-port"
            ) from None
        await _listen(runner, host, 0)
