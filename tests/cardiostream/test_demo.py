import contextlib
import http.cookiejar
import json
import re
import signal
import subprocess
import urllib.error
import urllib.request

import pytest

from tests.support import CARDIOSTREAM, ROOT, free_port


@contextlib.contextmanager
def demo(*args):
    """Gives a function that reads the output up to a line which matches."""
    command = [*CARDIOSTREAM, "demo", *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as process:
        lines = []

        def read_to(pattern):
            for line in process.stdout:
                lines.append(line)
                if found := re.search(pattern, line):
                    return found
            pytest.fail("".join(lines))

        try:
            yield read_to
            process.send_signal(signal.SIGINT)
            rest = process.communicate(timeout=90)[0]
        finally:
            process.kill()
    assert process.returncode == 0 and "Traceback" not in "".join([*lines, rest])


def test_the_demo_forecasts_then_alarms_with_no_broker():
    port = free_port()
    with demo("--port", port) as read_to:
        read_to("pre-rolled.*keeps nothing")
        link = read_to(r"http://\S+")[0]
        read_to("demo-2 .*atypical_vectors 3")
        read_to("demo-2 +high +vt +raised")
        alerts = f"http://127.0.0.1:{port}/api/v1/alerts"
        with pytest.raises(urllib.error.HTTPError, match="401"):
            urllib.request.urlopen(alerts, timeout=60)
        jar = urllib.request.HTTPCookieProcessor(http.cookiejar.CookieJar())
        browser = urllib.request.build_opener(jar)
        browser.open(link, timeout=60).close()
        assert "demo-2" in json.dumps(json.load(browser.open(alerts, timeout=60)))


def test_the_demo_runs_on_the_real_topics(kafka_settings, database):
    record = database("mitdb") / "100.hea"
    with demo(
        "--port", 0, "--kafka", kafka_settings.servers, "--beds", 3, "--replay", record
    ) as read:
        read("topics are on Kafka")
        assert read(r"demo-2-\w+ .*atypical_vectors 3")
