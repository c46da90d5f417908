"""Other systems' streams, into a real `serve`."""

import json

import h5py
import numpy as np
import pytest
import tifffile
import zmq
from support.client import HELIX, SMALL, assert_is_the_disc, ball_counts, receive_scan, send_all
from support.detectors import COUNTED, KINDS, area_detector, dectris_v1, dectris_v2, disc_frames, recastx

FRAMES = disc_frames()
ARRAY = "network.protocol=array-1.0"
DECTRIS = {"dectris-v1": dectris_v1, "dectris-v2": dectris_v2}


@pytest.fixture
def from_file(run, tmp_path):
    """The volume that `recon` makes of the same frames."""

    def from_file(frames=FRAMES, scanner=SMALL, **lists):
        with h5py.File(tmp_path / "scan.h5", "w") as file:
            for name, stack in {
                "data_dark": frames[:2],
                "data_white": frames[2:5],
                "data": frames[5:],
                **lists,
            }.items():
                file[f"exchange/{name}"] = stack
        run("recon", "scan.h5", *scanner, "-o", "file.tif", "--overwrite")
        return tifffile.imread(tmp_path / "file.tif")

    return from_file


@pytest.fixture
def loop(serve):
    def loop(*words, scanner=SMALL):
        served = serve(*scanner, "network.slices_socket=push", *words)
        rows, slices = served.socket(zmq.PUSH, "rows"), served.socket(zmq.PULL, "slices")
        served.send = lambda messages: send_all(rows, messages)
        served.scan = lambda: receive_scan(slices)[1:]
        return served

    return loop


def assert_whole_and_equal(scan, expected):
    volume, event = scan
    assert event["complete"], event
    assert volume.tobytes() == expected.tobytes()


@pytest.mark.parametrize("generation", ["chunk", "1.3", "1.4"])
def test_each_generation_of_area_detector_gives_the_files_bits_scan_after_scan(loop, from_file, generation):
    expected = from_file()
    assert_is_the_disc(expected)
    served = loop(ARRAY, *COUNTED)
    for first in (7000, 7095, 1):  # the numbers run on, or start anew
        served.send(area_detector(frame, first + n, generation) for n, frame in enumerate(FRAMES))
        assert_whole_and_equal(served.scan(), expected)


@pytest.mark.parametrize("dtype", ["int32", "uint64", "float64", ">u2"])
def test_psi_streams_of_other_types_and_byte_orders(loop, from_file, dtype):
    served = loop(ARRAY, *COUNTED)
    for n, frame in enumerate(FRAMES.astype(dtype)):
        header = {"htype": "array-1.0", "type": frame.dtype.name, "shape": [6, 64], "frame": n, "tags": []}
        header["endianess"] = "big" if dtype == ">u2" else "little"
        served.send([[json.dumps(header).encode(), frame.tobytes()]])
    assert_whole_and_equal(served.scan(), from_file())


@pytest.mark.parametrize("kind", ["pull", "sub"])
@pytest.mark.parametrize("binds", [True, False])
def test_every_way_to_attach(serve, from_file, kind, binds):
    with zmq.Context() as context, context.socket(zmq.PUSH if kind == "pull" else zmq.XPUB) as detector:
        detector.rcvtimeo = detector.sndtimeo = 60_000
        detector.linger = 0
        words = [f"network.rows_socket={kind}", "network.slices_socket=push"]
        if not binds:
            port = detector.bind_to_random_port("tcp://127.0.0.1")
            words += ["network.rows_bind=false", f"network.rows=tcp://127.0.0.1:{port}"]
        served = serve(*SMALL, ARRAY, *COUNTED, *words)
        if binds:
            detector.connect(served.ready["rows"])
        if kind == "sub":
            detector.recv()  # the subscription
        send_all(detector, (area_detector(frame, n) for n, frame in enumerate(FRAMES)))
        assert_whole_and_equal(receive_scan(served.socket(zmq.PULL, "slices"))[1:], from_file())


def test_attributes_give_kind_angle_and_table_and_silence_ends_a_helix(loop, from_file):
    views = list(ball_counts(480, (20, -10, 100), 30))
    frames = np.array([np.zeros_like(views[0])] * 2 + [np.full_like(views[0], 40000)] * 3 + views)
    angles, table = 90 + 3.0 * np.arange(480), 500 + 50 / 120 * np.arange(480)
    places = ["/exchange/data_dark"] * 2 + ["/exchange/data_white"] * 3 + ["/exchange/data"] * 480
    names = ["stream.kind_attribute=Where", "stream.angle_attribute=Theta", "stream.z_attribute=Table"]
    scanner = [*HELIX, "recon.method=fbp", "trajectory.start_deg=90", "trajectory.start_z_mm=500"]
    served = loop(ARRAY, *names, "stream.end_after_s=1", scanner=scanner)
    angles[1:-1] += np.random.default_rng(2).uniform(-0.3, 0.3, 478)
    table[1:-1] += np.random.default_rng(3).uniform(-0.1, 0.1, 478)
    messages = [
        area_detector(frame, 50 + n, Where=places[n], Theta=angles[max(n - 5, 0)], Table=table[max(n - 5, 0)], Odd="?")
        for n, frame in enumerate(frames)
    ]
    # areaDetector writes its JSON by hand, and not always as JSON.
    served.send([header.replace(b'"?"', b"nan"), pixels] for header, pixels in messages)
    assert_whole_and_equal(served.scan(), from_file(frames, scanner, theta=angles, z_mm=table))


def test_a_lost_frame_is_reported_and_shifts_no_angle(loop):
    served = loop(ARRAY, *COUNTED)
    served.send(area_detector(frame, n) for n, frame in enumerate(FRAMES) if n not in (3, 5, 40))
    volume, event = served.scan()
    assert (event["complete"], event["views_missing"], event["flats"]) == (False, 2, 2)
    y, x = np.mgrid[:64, :64] - 31.5
    disc = volume[4] > 0.01
    assert (x[disc].mean(), y[disc].mean()) == pytest.approx((12, -7), abs=0.1)


def test_commands_supply_kinds_and_ends(loop, from_file):
    served = loop(ARRAY, "stream.await_begin=true")
    served.send(area_detector(FRAMES[0], n) for n in range(20))  # the detector runs free
    assert served.ask({"command": "end"}) == {"ok": False, "error": "No scan is open."}
    assert served.ask({"command": "begin", "scan": 12}) == {"ok": True, "scan": 12}
    assert not served.ask({"command": "begin"})["ok"]
    for kind, first, end in [("dark", 0, 2), ("flat", 2, 5), ("skipped", 5, 9), ("projection", 5, 95)]:
        assert served.ask({"command": "frames", "kind": kind})["ok"]
        offset = 24 if kind == "projection" else 20
        served.send(area_detector(FRAMES[n], offset + n) for n in range(first, end))
    scan = served.scan()
    assert_whole_and_equal(scan, from_file())
    assert scan[1]["scan"] == 12

    assert served.ask({"command": "begin"})["scan"] == 13
    served.send(area_detector(FRAMES[5 + n], 200 + n) for n in range(60))
    assert served.ask({"command": "end"})["ok"]
    event = served.scan()[1]
    assert (event["views_received"], event["views_missing"], event["views_without_flat"]) == (60, 30, 0)


def test_recastx_scans_follow_each_other_on_one_set_of_flats(loop, from_file):
    served = loop("network.protocol=recastx")
    served.send(recastx(FRAMES[n], n - 2 * (n >= 2), KINDS[n]) for n in range(5))
    order = np.arange(90).reshape(-1, 3)[:, ::-1].ravel()
    for scan in range(2):
        served.send(recastx(FRAMES[5 + view], 90 * scan + int(view), "projection") for view in order)
        assert_whole_and_equal(served.scan(), from_file())


@pytest.mark.parametrize(
    ("protocol", "encodings"), [("dectris-v1", ["bs", "lz4<", "<", ">"]), ("dectris-v2", ["bslz4", "lz4", ""])]
)
def test_dectris_streams_give_the_files_bits_in_every_encoding_and_depth(loop, from_file, protocol, encodings):
    scanner = [*SMALL, "detector.columns=63", "detector.rows=5"]  # no multiple of 8 pixels
    served = loop(f"network.protocol={protocol}", *COUNTED, scanner=scanner)
    series = 40
    for dtype, flat in [(np.uint8, 240), (np.uint16, 40000), (np.uint32, 3_000_000)]:
        frames = np.ascontiguousarray(disc_frames(dtype, flat)[:, 1:, 1:])
        expected = from_file(frames, scanner)
        for encoding in encodings:
            series += 1
            served.send(DECTRIS[protocol](frames, series, encoding))
            scan = served.scan()
            assert_whole_and_equal(scan, expected)
            assert scan[1]["scan"] == series


@pytest.mark.parametrize("protocol", DECTRIS)
@pytest.mark.parametrize("marking", ["top code", "mask"])
def test_masked_pixels_are_filled_in(loop, protocol, marking):
    frames, mask = FRAMES.copy(), np.zeros((6, 64), bool)
    mask[:, 40] = mask[4, 30] = True  # a gap between modules, and a dead pixel
    frames[:, mask] = 65535 if marking == "top code" else 31000
    served = loop(f"network.protocol={protocol}", *COUNTED)
    served.send(DECTRIS[protocol](frames, mask=mask if marking == "mask" else None))
    volume, event = served.scan()
    assert event["bad_pixels"] == 7
    assert_is_the_disc(volume)


@pytest.mark.parametrize("protocol", DECTRIS)
def test_darks_and_flats_may_be_series_of_their_own_and_the_end_may_overtake(loop, from_file, protocol):
    served = loop(f"network.protocol={protocol}", "stream.angle_attribute=omega", "trajectory.start_deg=30")
    axis = {"omega_start": 30, "omega_increment": 2, "goniometer": {"omega": {"start": 30.0, "increment": 2.0}}}
    for series, (kind, frames) in enumerate([("dark", FRAMES[:2]), ("flat", FRAMES[2:5]), ("projection", FRAMES[5:])]):
        assert served.ask({"command": "frames", "kind": kind})["ok"]
        messages = list(DECTRIS[protocol](frames, 1 + series, **axis))
        if kind == "projection":
            messages.insert(-3, messages.pop())
        served.send(messages)
    assert_whole_and_equal(served.scan(), from_file(theta=30 + 2.0 * np.arange(90)))


@pytest.mark.parametrize("protocol", ["array-1.0", "recastx", *DECTRIS])
def test_damaged_messages_are_counted_and_the_next_scan_is_clean(loop, from_file, protocol):
    if protocol in DECTRIS:
        scan = list(DECTRIS[protocol](FRAMES))
    elif protocol == "recastx":
        scan = [recastx(frame, n - 5 * (n >= 5), KINDS[n]) for n, frame in enumerate(FRAMES)]
    else:
        scan = [area_detector(frame, n) for n, frame in enumerate(FRAMES)]
    served = loop(f"network.protocol={protocol}", *([] if protocol == "recastx" else COUNTED))
    damaged = [[part[: len(part) // 2] for part in scan[20]], [b""], [b"[" * 100000, b"x"], [b"\x9f" * 100000]]
    served.send(damaged + scan)
    volume, event = served.scan()
    assert event["messages_rejected"] == 4
    assert_whole_and_equal((volume, event), from_file())


def test_a_swapped_shape_is_named_and_can_be_overridden(loop, from_file):
    served = loop(ARRAY, *COUNTED)
    messages = [area_detector(frame.reshape(64, 6), n) for n, frame in enumerate(FRAMES)]
    served.send(messages[:1])
    assert served.ask({"command": "abort"}) == {"ok": True, "aborted": False}
    assert "stream.shape_order" in served.ask({"command": "status"})["last_rejection"]
    assert served.ask({"command": "configure", "settings": {"stream.shape_order": "columns-first"}})["ok"]
    served.send(messages)
    assert_whole_and_equal(served.scan(), from_file())


def test_a_routine_takes_its_scan_from_a_foreign_stream(serve):
    served = serve("axis", "--live", "--json", *SMALL, "detector.axis_column=29", ARRAY, *COUNTED, command="calibrate")
    send_all(served.socket(zmq.PUSH, "rows"), (area_detector(frame, n) for n, frame in enumerate(FRAMES)))
    assert served.event()["axis_column"] == pytest.approx(31.5, abs=0.2)
