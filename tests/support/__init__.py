"""Fixtures and helpers that several test files share."""

import sys
import time
from pathlib import Path

from cardiostream.bench.processes import free_port as free_port

ROOT = Path(__file__).parents[2]
GOLDEN = ROOT / "tests" / "golden"
#: The start of a command line that runs the product.
CARDIOSTREAM = (sys.executable, "-m", "cardiostream")


def wait_for(condition, what, timeout_s=120):
    """Poll until `condition()` is true, and give its value. The limit only stops a hang."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value
