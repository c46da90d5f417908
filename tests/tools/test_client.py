"""The Python client, and the guide's examples."""

import itertools
import re
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tomoloop
import zmq
from conftest import PROGRAM
from support.client import SMALL, assert_is_the_disc, disc_counts, receive_scan, scan_messages, send_all

ROOT = Path(__file__).parent.parent.parent
COUNTS = disc_counts()


def send(sender, counts):
    sender.begin()
    sender.flat(np.full((6, 64), 40000))
    for view in counts:
        sender.view(view)
    sender.end()


def test_frames_of_any_layout_give_the_bits_of_the_bare_protocol(serve):
    served = serve(*SMALL, "network.slices_socket=push")
    send_all(served.socket(zmq.PUSH, "rows"), scan_messages(COUNTS))
    with served.socket(zmq.PULL, "slices") as bare:
        expected = receive_scan(bare)[1]
    assert_is_the_disc(expected)
    served = serve(*SMALL, "network.slices_socket=push")
    with tomoloop.Slices(served.ready["slices"], pull=True, timeout_s=60) as slices, tomoloop.Sender(
        served.ready["rows"]
    ) as sender:
        for counts in (COUNTS, COUNTS.astype(">u2"), np.asfortranarray(COUNTS), COUNTS.astype(float), COUNTS.tolist()):
            send(sender, counts)
            assert np.array_equal(slices.volume(), expected)
            assert slices.report["complete"]
        send(sender, COUNTS)
        assert [(one.scan, one.index, one.z_mm) for one in slices] == [(6, k, k - 2.5) for k in range(6)]


def test_misuse_raises_and_an_unended_scan_is_aborted(serve):
    served = serve(*SMALL)
    with tomoloop.Control(served.ready["control"]) as control:
        events = control.events()
        with tomoloop.Sender(served.ready["rows"]) as sender:
            with pytest.raises(RuntimeError, match="begin"):
                sender.view(COUNTS[0])
            sender.begin(9)
            with pytest.raises(ValueError, match="rows, columns"):
                sender.view(COUNTS)
            sender.view(COUNTS[3], index=3)
        begin, end, scan = itertools.islice(events, 3)
        assert (begin["scan"], end["ended_by"], scan["views_received"]) == (9, "abort", 1)
        with pytest.raises(tomoloop.CommandError, match="volume.nx"):
            control.configure({"volume.nx": 0})
        assert control.configure({"volume.nx": np.int64(8)})["volume_shape"] == [6, 8, 8]
        assert not control.abort()
        control.shutdown()
    assert served.exit_status() == 3


def test_silence_is_a_timeout(serve):
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(TimeoutError, match="No tomoloop socket"):
        tomoloop.Control(f"tcp://127.0.0.1:{mute.getsockname()[1]}", timeout_s=0.1)
    with tomoloop.Slices(serve(*SMALL).ready["slices"], timeout_s=1) as slices, pytest.raises(
        TimeoutError, match="Nothing"
    ):
        slices.volume()


@pytest.mark.parametrize("name", ["rod.c", "rod.cpp", "rod.py", "CMakeLists.txt"])
def test_the_guide_shows_the_examples_that_are_built(name):
    assert (ROOT / "tools/examples" / name).read_text() in (ROOT / "docs/integration.md").read_text()


def test_the_man_page_and_the_client_keep_up_with_the_program():
    words = subprocess.check_output([PROGRAM, "--help"], text=True).split("Subcommands:")[1]
    commands = re.findall(r"^  (\w+) ", words, re.MULTILINE)
    assert "serve" in commands
    assert set(commands) <= set(
        re.findall(r"^\.B[IR]? (\w+)", (ROOT / "tools/packaging/tomoloop.1").read_text(), re.MULTILINE)
    )
    version = subprocess.check_output([PROGRAM, "--version"], text=True).split()[1]
    assert f'version = "{version}"' in (ROOT / "tools/python/pyproject.toml").read_text()
