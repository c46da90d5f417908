"""Rates, deadlines and scheduling. No machine is fast or slow enough to change what these expect."""

import ctypes
import os
import resource
import subprocess
from pathlib import Path

import pytest
import zmq
from conftest import SANITIZED, command_line
from support.client import HELIX, SMALL, disc_counts, scan_messages, send_all


@pytest.mark.parametrize("scanner", [SMALL, [*SMALL, "recon.method=sirt"], HELIX, [*HELIX, "recon.method=fbp"]])
def test_check_says_whether_the_machine_keeps_up(run, scanner):
    easy = run("check", *scanner, "runtime.view_rate=0.01").events[0]
    assert (easy["keeps_up"], easy["advice"]) == (True, "")
    assert easy["headroom"] == pytest.approx(easy["views_per_second"] / 0.01 - 1, rel=0.02)
    assert easy["latency_s"] > 0 < easy["memory_bytes"]
    hard = run("check", *scanner, "runtime.view_rate=1e9")
    assert (hard.events[0]["keeps_up"], hard.events[0]["headroom"] < 0) == (False, True)
    assert "voxels" in hard.events[0]["advice"] in hard.stderr


def test_serve_warns_at_its_start_and_counts_missed_deadlines(serve, capfd):
    served = serve(*SMALL, "runtime.view_rate=1e9")
    assert "does not keep up" in capfd.readouterr().err
    rows = served.socket(zmq.PUSH, "rows")
    send_all(rows, scan_messages(disc_counts()))
    event = served.event()
    assert (event["deadlines_missed"], event["latency"]["count"], event["complete"]) == (6, 6, True)
    assert served.ask({"command": "configure", "settings": {"runtime.deadline_s": 1000}})["ok"]
    send_all(rows, scan_messages(disc_counts(), 2))
    assert served.event()["deadlines_missed"] == 0
    status = served.ask({"command": "status"})
    stages = status["latency"]
    assert [stages[name]["count"] for name in ("assemble", "queue", "publish", "row_to_slice")] == [182, 182, 12, 12]
    assert (status["deadlines_missed"], stages["correct"]["count"]) == (6, stages["solve"]["count"])
    assert all(0 < stage["p50_s"] <= stage["p99_s"] <= stage["p999_s"] <= stage["max_s"] for stage in stages.values())


def test_all_threads_keep_to_their_cores(serve, run):
    core = max(os.sched_getaffinity(0))
    served = serve(*SMALL, f"runtime.cores={core}", "-o", "volume.h5")
    threads = [int(path.name) for path in Path(f"/proc/{served.process.pid}/task").iterdir()]
    assert sum(os.sched_getaffinity(thread) != {core} for thread in threads) <= SANITIZED  # a sanitizer has its own
    assert "no core 1023" in run("serve", *SMALL, "runtime.cores=0,1023", status=2).stderr
    assert "2-5,8" in run("serve", *SMALL, "runtime.cores=3-1", status=2).stderr


@pytest.mark.skipif(SANITIZED, reason="the sanitizers ignore mlockall")
def test_memory_is_locked(serve, capfd):
    served = serve(*SMALL, "runtime.lock_memory=true")
    if "runtime.lock_memory is not in force" in capfd.readouterr().err:
        pytest.skip("locking memory is not permitted here")
    assert int(Path(f"/proc/{served.process.pid}/status").read_text().split("VmLck:")[1].split()[0]) > 2000


@pytest.mark.skipif(SANITIZED, reason="the sanitizers ignore mlockall")
def test_what_is_not_permitted_is_named_with_the_way_out():
    def give_up_privileges():
        for limit in (resource.RLIMIT_RTPRIO, resource.RLIMIT_MEMLOCK):
            resource.setrlimit(limit, (0, 0))
        for capability in (14, 23):  # PR_CAPBSET_DROP of CAP_IPC_LOCK and CAP_SYS_NICE
            ctypes.CDLL(None).prctl(24, capability, 0, 0, 0)

    line = command_line(["check", "--quick", *SMALL, "runtime.priority=10", "runtime.lock_memory=true"])
    done = subprocess.run(line, capture_output=True, text=True, preexec_fn=give_up_privileges, check=True)
    assert ("ulimit -r" in done.stderr, "ulimit -l" in done.stderr) == (True, True)


def test_a_soak_beyond_the_machine_fails_for_its_lost_views(run):
    heavy = [*HELIX, "volume.nx=64", "volume.voxel_mm=4"]
    (_, event) = run("soak", "-c", "baggage", *heavy, "--minutes", 0.02, "--load", 10, status=1).events
    assert not event["passed"]
    assert 0 < event["views_missing"] < event["views"]
    assert event["views_per_second"] == pytest.approx(10 * event["predicted_views_per_second"])
