"""The fault matrix. Each case tells its losses, replays from its recording, and leaves the next scan clean."""

import json
import multiprocessing
import random

import h5py
import numpy as np
import pytest
import tomoloop
import zmq
from support.client import (
    ABORT,
    BEGIN,
    FLAT,
    HELIX,
    PROJECTION,
    SMALL,
    ball_counts,
    disc_counts,
    message,
    receive_scan,
    scan_messages,
    send_all,
)

SCANS = {
    "circle": (SMALL, disc_counts()),
    "helix": ([*HELIX, "recon.iterations=2", "recon.init=fbp"], np.array(list(ball_counts(480, (20, -10, 100), 30)))),
}
STATES = ["used", "absent", "incomplete", "dropped", "without_flat", "without_beam", "off_course"]
COUNTERS = [f"views_{state}" for state in STATES[1:]] + [
    "views_saturated",
    "messages_duplicate",
    "messages_late",
    "messages_rejected",
]


def halves(counts, view):
    rows = len(counts[0]) // 2
    return [message(PROJECTION, view, counts[view, first : first + rows], first_row=first) for first in (0, rows)]


# Each takes a clean scan's messages, in which view n is at 2 + n, and gives them damaged with the counters to expect.
def loss(scan, counts):
    return scan[:12] + scan[15:], {"views_absent": 3}


def loss_of_the_first_and_last(scan, counts):
    return scan[:2] + scan[3:-2] + scan[-1:], {"views_absent": 2}


def loss_of_rows(scan, counts):
    return scan[:22] + halves(counts, 20)[:1] + scan[23:], {"views_incomplete": 1}


def loss_of_begin(scan, counts):
    return scan[1:], {}


def late_flats(scan, counts):
    return [scan[0], *scan[2:32], scan[1], *scan[32:]], {"views_without_flat": 30}


def repeats(scan, counts):
    return scan[:40] + scan[35:50] + halves(counts, 3) + scan[50:], {"messages_duplicate": 7}


def reordering(scan, counts):
    parts = [half for view in range(len(counts)) for half in halves(counts, view)] + scan[-1:]
    shuffler = random.Random(1)
    blocks = [shuffler.sample(block, len(block)) for block in (parts[n : n + 23] for n in range(0, len(parts), 23))]
    return scan[:2] + [part for block in blocks for part in block], {}


def too_late(scan, counts):
    return scan[:12] + scan[13:60] + scan[12:13] + scan[60:], {"views_absent": 1, "messages_late": 1}


def truncation(scan, counts):
    cut = [[scan[20][0], scan[20][1][:-1]], [scan[21][0][:63], scan[21][1]], scan[22][:1]]
    return scan[:20] + cut + scan[23:], {"views_absent": 3, "messages_rejected": 3}


def wrong_sizes(scan, counts):
    wrong = [counts[5, :, 1:], np.tile(counts[5], (2, 1)), np.zeros((300, 900), np.uint16)]
    extra = [message(PROJECTION, 5, frame) for frame in wrong] + [message(PROJECTION, 2**32 + 5, counts[0])]
    return scan[:5] + extra + scan[5:], {"messages_rejected": 4}


def garbage(scan, counts):
    noise = random.Random(2)
    junk = [[noise.randbytes(size) for size in sizes] for sizes in ([0], [64], [64, 768], [5, 5, 5], [1] * 5000)]
    return scan[:30] + junk + scan[30:], {"messages_rejected": 5}


def beam_loss(scan, counts):
    dark = np.random.default_rng(3).poisson(20, counts.shape[1:]).astype(np.uint16)
    return scan[:42] + [message(PROJECTION, view, dark) for view in range(40, 44)] + scan[46:], {
        "views_without_beam": 4
    }


FAULTS = [
    loss,
    loss_of_the_first_and_last,
    loss_of_rows,
    loss_of_begin,
    late_flats,
    repeats,
    reordering,
    too_late,
    truncation,
    wrong_sizes,
    garbage,
    beam_loss,
]


@pytest.fixture(params=SCANS)
def loop(request, serve, run, tmp_path):
    scanner, counts = SCANS[request.param]

    def loop(*words):
        served = serve(*scanner, "network.slices_socket=push", "network.end_grace_s=0.5", "--record", "all.rec", *words)
        served.counts, served.rows, served.slices = (
            counts,
            served.socket(zmq.PUSH, "rows"),
            served.socket(zmq.PULL, "slices"),
        )
        volumes = []

        def receive():
            headers, volume, event = receive_scan(served.slices)
            assert sum(event[f"views_{state}"] for state in STATES) == event["views_expected"]
            assert event["views_missing"] == event["views_expected"] - event["views_used"]
            marked = [k for first, last in event["slices_lacking_views"] for k in range(first, last + 1)]
            assert marked == [header["frame"] for header in headers if header["views_missing"]]
            assert np.isfinite(volume).all()
            volumes.append((volume, event))
            return volume, event

        def assert_recovers():
            """The next scan is clean, and the recording gives all of them again."""
            send_all(served.rows, scan_messages(counts, 77))
            volume, event = receive()
            assert event["complete"]
            assert volume.tobytes() == served.clean.tobytes()
            served.process.kill()
            replayed = run(
                "recon", "all.rec", "-o", "again.h5", status=0 if all(e["complete"] for _, e in volumes) else 3
            )
            for (volume, event), again in zip(volumes, replayed.events, strict=True):
                assert all(
                    again[name] == event[name] for name in [*COUNTERS, "scan", "ended_by", "slices_lacking_views"]
                )
                if len(volume):
                    with h5py.File(tmp_path / again["file"]) as file:
                        assert file["exchange/data"][()].tobytes() == volume.tobytes()
                        assert (
                            json.loads(file["exchange/data"].attrs["report"])["slices_lacking_views"]
                            == event["slices_lacking_views"]
                        )

        served.receive, served.assert_recovers = receive, assert_recovers
        send_all(served.rows, scan_messages(counts, 99))
        served.clean = receive()[0]
        assert served.clean.max() > 0.018
        return served

    return loop


def counted(event):
    return {name: event[name] for name in COUNTERS if event[name]}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_damaged_stream(loop, fault):
    served = loop()
    messages, expected = fault(list(scan_messages(served.counts)), served.counts)
    send_all(served.rows, messages)
    volume, event = served.receive()
    assert counted(event) == expected
    assert event["complete"] == (event["views_missing"] == 0)
    if event["complete"]:
        assert volume.tobytes() == served.clean.tobytes()
    elif event["views_missing"] < 5:
        assert volume.shape == served.clean.shape
        assert (volume - served.clean).std() < 0.02 * 0.02  # the gap is bridged
    served.assert_recovers()


def send_and_wait_to_die(endpoint, messages):
    with zmq.Context() as context, context.socket(zmq.PUSH) as rows:
        rows.connect(endpoint)
        send_all(rows, messages)
        multiprocessing.Event().wait()


def die_after(served, messages, views):
    sender = multiprocessing.get_context("fork").Process(
        target=send_and_wait_to_die, args=(served.ready["rows"], messages)
    )
    sender.start()
    control = served.socket(zmq.REQ, "control")
    status = {"views_received": 0, "scans_done": 1}
    while status["views_received"] < views and status["scans_done"] == 1:
        control.send_json({"command": "status"})
        status = control.recv_json()
    sender.kill()
    sender.join()


def test_a_sender_that_dies(loop):
    served = loop("network.timeout_s=1")
    die_after(served, list(scan_messages(served.counts))[:82], 80)
    event = served.receive()[1]
    assert (event["ended_by"], event["complete"], event["views_used"]) == ("timeout", False, 80)
    served.assert_recovers()


def test_a_sender_that_restarts_with_the_same_scan_number(loop):
    served = loop()
    die_after(served, list(scan_messages(served.counts))[:82], 80)
    send_all(served.rows, scan_messages(served.counts))
    event = served.receive()[1]
    assert (event["ended_by"], event["complete"], event["views_used"]) == ("superseded", False, 80)
    assert served.receive()[0].tobytes() == served.clean.tobytes()
    served.assert_recovers()


def test_an_abort_and_a_stale_frame(loop):
    served = loop()
    scan = list(scan_messages(served.counts))
    send_all(served.rows, [*scan[:50], message(ABORT), scan[50]])
    assert served.receive()[1]["ended_by"] == "abort"
    served.assert_recovers()


def test_a_reader_that_stalls_loses_nothing_while_the_sender_can_wait(loop):
    served = loop()
    for scan in range(1, 4):
        send_all(served.rows, scan_messages(served.counts, scan))
    assert served.ask({"command": "status"})["ok"]
    assert all(served.receive()[0].tobytes() == served.clean.tobytes() for _ in range(3))
    served.assert_recovers()


def test_a_subscriber_that_stalls_holds_nothing_up(serve):
    served = serve(
        *SMALL, "volume.nx=1024", "volume.voxel_mm=0.0625", "trajectory.views=3", "trajectory.step_deg=60", "--scans", 8
    )
    stalled = served.socket(zmq.SUB)
    stalled.rcvhwm, stalled.subscribe = 1, b""
    stalled.connect(served.ready["slices"])
    rows = served.socket(zmq.PUSH, "rows")
    for scan in range(8):
        send_all(rows, scan_messages(disc_counts()[::30], scan))
    assert all(served.event()["complete"] for _ in range(8))
    assert served.exit_status() == 0


def test_subscribers_may_come_and_go_between_scans(serve):
    served = serve(*SMALL)
    rows = served.socket(zmq.PUSH, "rows")
    for scan in range(30):
        with tomoloop.Slices(served.ready["slices"], timeout_s=60):
            send_all(rows, scan_messages(disc_counts(), scan))
            assert served.event()["complete"]


def test_dropped_views_are_counted_and_replayed_as_dropped(serve, run, tmp_path):
    scanner, counts = SCANS["helix"]
    counts = np.tile(counts, (4, 1, 1))
    served = serve(*scanner, "network.slices_socket=push", "runtime.overflow=drop", "--record", "all.rec", "--scans", 1)
    send_all(served.socket(zmq.PUSH, "rows"), scan_messages(counts))
    for after in (0, 1):  # the scan begins and ends
        served.ask({"command": "events", "after": after, "wait_s": 60})
    _, volume, event = receive_scan(served.socket(zmq.PULL, "slices"))  # only now does the loop get on
    assert event["views_dropped"] == event["views_missing"] > 100
    assert served.exit_status() == 3
    assert counted(run("recon", "all.rec", "-o", "again.h5", status=3).events[0]) == counted(event)
    with h5py.File(tmp_path / "again.h5") as file:
        assert file["exchange/data"][()].tobytes() == volume.tobytes()
    other = serve(*scanner, "network.slices_socket=push")
    run("send", "all.rec", "--to", other.ready["rows"])
    _, sent, again = receive_scan(other.socket(zmq.PULL, "slices"))
    assert (sent.tobytes(), again["views_missing"]) == (volume.tobytes(), event["views_missing"])


def test_beam_loss_and_saturation_raise_events(serve):
    counts = disc_counts()
    counts[20:23], counts[50:52, :, :20] = 0, 65535
    served = serve(*SMALL)
    send_all(served.socket(zmq.PUSH, "rows"), scan_messages(counts, 4))
    event = served.event()
    assert counted(event) == {"views_without_beam": 3, "views_saturated": 2}
    assert all(any(word in warning for warning in event["warnings"]) for word in ("no beam", "saturated"))
    alarms = [
        one for one in served.ask({"command": "events"})["events"] if one["event"] not in ("begin", "end", "scan")
    ]
    assert [(one["event"], one["scan"]) for one in alarms] == [("beam_lost", 4), ("beam_back", 4), ("saturated", 4)]


def test_a_dense_object_that_fills_the_detector_is_no_beam_loss(serve):
    thickness = np.exp(-4 - 2 * np.sin(np.radians(np.arange(0, 180, 2))))[:, None, None]
    served = serve(*SMALL)
    send_all(served.socket(zmq.PUSH, "rows"), scan_messages((disc_counts() * thickness).astype(np.uint16)))
    assert served.event()["complete"]


def test_a_loop_that_connects_finds_a_detector_that_comes_back(serve):
    def scan_from_a_new_detector(address, prelude):
        with zmq.Context() as context, context.socket(zmq.PUSH) as detector:
            detector.sndtimeo, detector.linger = 60_000, 0
            detector.bind(address)
            address = detector.last_endpoint.decode()
            loop = served or serve(*SMALL, "network.rows_bind=false", f"network.rows={address}")
            with detector.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as met:
                for parts in prelude:
                    detector.send_multipart(parts)
                    met.recv_multipart()
                    assert met.poll(60_000)
                detector.disable_monitor()
            send_all(detector, scan_messages(disc_counts()))
            assert loop.event()["complete"]
            return loop, address

    served = None
    served, address = scan_from_a_new_detector("tcp://127.0.0.1:*", [])
    scan_from_a_new_detector(address, [[b"", bytes(70 << 20)]])  # which makes libzmq hang up


def test_sigterm_finishes_all_that_was_sent(serve, tmp_path):
    served = serve(*SCANS["helix"][0], "-o", "v.h5")
    with zmq.Context() as context, context.socket(zmq.PUSH) as rows:  # leaving it waits until all has left
        rows.connect(served.ready["rows"])
        send_all(rows, [message(BEGIN), message(FLAT, 0, np.full((16, 90), 40000, np.uint16))])
        send_all(rows, list(scan_messages(SCANS["helix"][1]))[2:-1])
    served.process.terminate()
    event = served.event()
    assert (event["ended_by"], event["views_used"], event["file"]) == ("shutdown", 480, "v.h5")
    assert served.exit_status() == 3
