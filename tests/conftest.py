"""Fixtures for the tests that use the program from outside, as its users do."""

import json
import os
import resource
import subprocess
from pathlib import Path

import pytest
import zmq
from support.poses import read_slices

ROOT = Path(__file__).parent.parent
PROGRAM = os.environ.get("TOMOLOOP", ROOT / "build/bin/tomoloop")
DATA = Path(os.environ.get("TOMOLOOP_DATA", ROOT.parent / "shared/data"))
SANITIZED = any(name in Path(PROGRAM).read_bytes() for name in (b"__asan_init", b"__tsan_init"))
HAS_BROWSER = "ID=debian" in Path("/etc/os-release").read_text().split() or Path("/usr/bin/chromedriver").exists()
FREE_PORTS = [f"network.{name}=tcp://127.0.0.1:0" for name in ("rows", "slices", "control")] + [
    "network.http=127.0.0.1:0"
]


def command_line(words):
    """A word such as volume.nx=5 stands for --set volume.nx=5."""
    line = [PROGRAM]
    for word in map(str, words):
        line += ["--set", word] if "=" in word and "." in word.split("=")[0] else [word]
    return line


@pytest.fixture
def run(tmp_path):
    """Runs a command in the test's folder and checks its exit status. The result has its JSON lines as `events`."""

    def run(*words, status=0, file_limit=None):
        def limit():
            if file_limit:
                resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))

        done = subprocess.run(
            command_line(words), cwd=tmp_path, capture_output=True, errors="replace", timeout=600, preexec_fn=limit
        )
        assert done.returncode in (status if isinstance(status, tuple) else [status]), done.stderr
        done.events = [json.loads(line) for line in done.stdout.splitlines()]
        return done

    return run


class Served:
    """A running `tomoloop serve` or `view`, on free ports."""

    def __init__(self, folder, command, words):
        line = command_line([command, *FREE_PORTS, *words])
        self.process = subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True)
        self.context = zmq.Context()
        self.sockets = []
        self.ready = self.event()

    def event(self):
        return json.loads(self.process.stdout.readline())

    def socket(self, kind, name=None):
        socket = self.context.socket(kind)
        socket.rcvtimeo = socket.sndtimeo = 120_000
        if name:
            socket.connect(self.ready[name])
        self.sockets.append(socket)
        return socket

    def ask(self, request):
        control = self.socket(zmq.REQ, "control")
        control.send(request if isinstance(request, bytes) else json.dumps(request).encode())
        return control.recv_json()

    def await_event(self, name):
        reply = {"last_event": 0, "events": []}
        while name not in [event["event"] for event in reply["events"]]:
            reply = self.ask({"command": "events", "after": reply["last_event"], "wait_s": 60})
            assert reply["events"], name

    def peak_bytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])

    def exit_status(self):
        return self.process.wait(120)


@pytest.fixture
def serve(tmp_path):
    started = []

    def serve(*words, command="serve"):
        started.append(Served(tmp_path, command, words))
        return started[-1]

    yield serve
    for served in started:
        served.process.kill()
        served.process.communicate()
        served.context.destroy(linger=0)


@pytest.fixture(scope="module")
def browser():
    if not HAS_BROWSER:
        pytest.skip("Chromium is installed by tools/test on Debian only")
    from support.page import Page

    page = Page()
    yield page
    page.driver.quit()


@pytest.fixture
def page(serve, browser):
    """It closes before the loop does, and its console has to be clean."""
    yield browser
    complaints = browser.complaints()
    browser.driver.get("about:blank")
    assert complaints == []


@pytest.fixture
def data():
    if not (DATA / "tooth").is_dir():
        pytest.skip("the measured scans are absent; set TOMOLOOP_DATA to their folder")
    return DATA


@pytest.fixture
def calibrate(run):
    """Runs a service routine, and returns its result."""

    def calibrate(*words, status=0):
        result = run("calibrate", *words, "--json", status=status).events[0]
        print({key: value for key, value in result.items() if isinstance(value, float) or key == "uncertainty"})
        return result

    return calibrate


@pytest.fixture
def recon(run, tmp_path):
    """Reconstructs a scan, and returns its Slices."""

    def recon(*words, status=0):
        return read_slices(
            tmp_path / "slices.h5", run("recon", *words, "-o", "slices.h5", "--overwrite", status=status)
        )

    return recon
