"""Fixtures and helpers that several test files share."""

import socket
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
GOLDEN = ROOT / "tests" / "golden"
#: The start of a command line that runs the product.
CARDIOSTREAM = (sys.executable, "-m", "cardiostream")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, timeout_s=120):
    """Poll until `condition()` is true, and give its value. The limit only stops a hang."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value
