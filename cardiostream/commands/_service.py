"""Running a service in the foreground."""

from collections.abc import Awaitable


def run_service(serving: Awaitable[None]) -> None:
    """Log to standard error, and leave cleanly on Ctrl-C or SIGTERM."""
    import asyncio
    import contextlib
    import logging
    import signal

    async def main() -> None:
        if task := asyncio.current_task():
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        await serving

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    for package in ("alerting", "cardiostream", "streams"):
        logging.getLogger(package).setLevel(logging.INFO)
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    with contextlib.suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(main())
