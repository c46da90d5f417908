"""A pose for each view, by every way in, against line integrals that are worked out here."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomoloop
import zmq
from conftest import PROGRAM
from support.client import POSE, receive_scan, scan_messages, send_all
from support.poses import BODY, Gantry, apply, scaled, turned, write_posed
from tomoloop._job import Job

CIRCLE = Gantry(columns=64, rows=40, pixel=2.25, views=180, step=2)
HELIX = Gantry(columns=64, rows=12, pixel=2.25, views=720, step=3, feed=12, curved=True)
IN_CIRCLE, IN_HELIX = scaled(BODY, 42, 18), scaled(BODY, 42, 18, 36)
BARE = "detector.signal=line-integral"


def jitter(gantry, mm):
    return np.random.default_rng(1).normal(0, mm, (gantry.views, 3))


def as_keys(words):
    return dict(word.split("=") for word in words)


def saddle():
    return CIRCLE.poses(shift=np.outer(8 * np.cos(np.radians(2 * CIRCLE.angles)), [0, 0, 1]))


def two_circles():
    half = replace(CIRCLE, views=90, step=4).poses()
    return np.concatenate([half, apply(turned("x", 90), half)])


@pytest.fixture(autouse=True)
def library(monkeypatch):
    monkeypatch.setenv("TOMOLOOP_LIBRARY", str(Path(PROGRAM).parent.parent / "lib/libtomoloop.so.1"))


@pytest.fixture
def scan(tmp_path):
    def scan(gantry, poses, told=True):
        integrals = gantry.integrals(IN_HELIX if gantry.feed else IN_CIRCLE, poses)
        return write_posed(tmp_path / "scan.h5", integrals, poses if told else None)

    return scan


@pytest.mark.parametrize("gantry", [CIRCLE, HELIX, replace(CIRCLE, beam="parallel", pixel=1.5, step=-1)])
def test_ideal_poses_keep_the_bits_of_the_plan(recon, scan, gantry):
    planned = recon(scan(gantry, gantry.poses(), told=False), *gantry.settings())
    path = scan(gantry, gantry.poses())
    assert np.array_equal(recon(path, *gantry.settings()).volume, planned.volume)
    found = recon(path, BARE, *["detector.shape=curved"] * gantry.curved)
    assert not found.is_free and np.allclose(found.volume, planned.volume, atol=2e-5)


PARALLEL = replace(CIRCLE, beam="parallel", pixel=1.5)
SQUARE = replace(CIRCLE, rows=64)
# The last two are limits in % of water, for all slices and for the worst. FBP of ideal views gives 1.3 and 1.7.
PATHS = {
    "slant and tip": (CIRCLE, lambda: CIRCLE.poses(slant=6, tip=-5), [], False, 1.3, 1.7),
    "jitter": (CIRCLE, lambda: CIRCLE.poses(shift=jitter(CIRCLE, 0.3)), [], False, 1.3, 1.7),
    "parallel jitter": (PARALLEL, lambda: PARALLEL.poses(shift=jitter(CIRCLE, 0.5)), [], False, 1.3, 1.85),
    "helix jitter": (HELIX, lambda: HELIX.poses(shift=jitter(HELIX, 0.3)), [], False, 0.7, 1),
    "large jitter": (CIRCLE, lambda: CIRCLE.poses(shift=jitter(CIRCLE, 3)), [], True, 0.95, 1.5),
    "tilted circle": (CIRCLE, lambda: CIRCLE.poses(tilt=12), [], True, 0.9, 1.05),
    "saddle": (CIRCLE, saddle, [], True, 1.05, 1.4),
    "saddle by SIRT": (CIRCLE, saddle, ["recon.method=sirt"], True, 0.6, 0.8),
    "round y": (SQUARE, lambda: apply(turned("x", 90), SQUARE.poses()), [], True, 1, 1.5),
    "two circles": (SQUARE, two_circles, [], True, 0.65, 0.85),
    "shuffled": (CIRCLE, lambda: np.random.default_rng(2).permutation(saddle()), ["recon.method=sirt"], True, 0.6, 0.8),
    "tilted helix": (HELIX, lambda: HELIX.poses(tilt=10), [], True, 0.8, 1),
}


@pytest.mark.parametrize("name", PATHS)
def test_densities_are_right_on_any_path(recon, scan, name):
    gantry, poses, settings, is_free, limit, worst = PATHS[name]
    slices = recon(scan(gantry, poses()), *gantry.settings(), *settings)
    assert (slices.is_free, slices.event["verdict"]) == (is_free, "good")
    assert (slices.errors(IN_HELIX if gantry.feed else IN_CIRCLE) < [limit, worst]).all()


def test_astras_parallel_rays_run_the_other_way_and_give_the_same_slices(recon, scan):
    planned = recon(scan(PARALLEL, PARALLEL.poses(), told=False), *PARALLEL.settings())
    turned_round = recon(scan(PARALLEL, PARALLEL.poses() * [[-1], [0], [1], [1]]), BARE)
    assert not turned_round.is_free and np.allclose(turned_round.volume, planned.volume, atol=2e-5)


STREAMS = {
    "near": (HELIX, lambda: HELIX.poses(shift=jitter(HELIX, 0.3)), []),
    "tilted helix": (HELIX, lambda: HELIX.poses(tilt=10), ["recon.iterations=1"]),
    "far from mid-scan on": (CIRCLE, lambda: CIRCLE.poses(shift=np.outer(np.arange(180) > 100, [0, 0, 9])), []),
}


@pytest.mark.parametrize("name", STREAMS)
def test_file_wire_recording_and_python_give_the_same_slices(recon, serve, tmp_path, name):
    gantry, make_poses, more = STREAMS[name]
    poses, settings = make_poses(), [*gantry.settings(), *more]
    integrals = gantry.integrals(IN_HELIX if gantry.feed else IN_CIRCLE, poses)
    stored = recon(write_posed(tmp_path / "scan.h5", integrals, poses), *settings).volume
    assert np.array_equal(tomoloop.reconstruct(integrals, settings=as_keys(settings), poses=poses).volume, stored)

    served = serve("network.slices_socket=push", *settings, "--record", "a.rec", "--scans", 1)
    slices = served.socket(zmq.PULL, "slices")
    with tomoloop.Sender(served.ready["rows"]) as sender:
        sender.begin()
        for view, pose in zip(integrals, poses, strict=True):
            sender.view(view, pose=pose)
        sender.end()
        _, live, event = receive_scan(slices)
    assert event["verdict"] == "good" and np.array_equal(live, stored)
    assert served.exit_status() == 0
    assert np.array_equal(recon("a.rec").volume, stored)

    with tomoloop.Engine(settings=as_keys(settings)) as engine:
        engine.begin()
        for view, pose in zip(integrals, poses, strict=True):
            engine.push(view, pose=pose)
        assert np.array_equal([one.pixels for one in engine.end()], stored)


def test_a_tilted_helix_gives_slices_while_it_runs(serve):
    gantry = replace(HELIX, views=1000)
    settings = [word for word in gantry.settings() if "views" not in word]
    served = serve("network.slices_socket=push", *settings, "recon.iterations=1", "recon.preview=false")
    slices = served.socket(zmq.PULL, "slices")
    views = np.zeros((gantry.views, gantry.rows, gantry.columns), np.float32)
    send_all(served.socket(zmq.PUSH, "rows"), list(scan_messages(views, poses=gantry.poses(tilt=10)))[:-1])
    assert [slices.recv_multipart()[0] for _ in range(8)] == [b"slice"] * 8


FLAWS = {
    "NaN": lambda pose: pose * [[1], [np.nan], [1], [1]],
    "infinite": lambda pose: pose + np.inf,
    "zeros": lambda pose: 0 * pose,
    "steps in line": lambda pose: pose[[0, 1, 2, 2]],
    "source on the detector": lambda pose: pose[[1, 1, 2, 3]],
    "edge on": lambda pose: np.array([*pose[:2], (pose[1] - pose[0]) / 300, pose[3]]),
}


@pytest.mark.parametrize("tilt", [0, 12])
def test_a_pose_of_no_use_costs_its_view_and_gives_a_finding(recon, tmp_path, tilt):
    poses = CIRCLE.poses(tilt=tilt)
    integrals = CIRCLE.integrals(IN_CIRCLE, poses)
    for n, spoil in enumerate(FLAWS.values()):
        poses[21 * n] = spoil(poses[21 * n])
    slices = recon(write_posed(tmp_path / "scan.h5", integrals, poses), BARE, status=(0, 3))
    assert "pose_unfit" in slices.codes and slices.event["verdict"] != "good"
    assert (slices.event["views_without_pose"], slices.event["views_used"]) == (len(FLAWS), 180 - len(FLAWS))
    assert slices.errors(IN_CIRCLE)[0] < 1.4


def test_a_stray_pose_in_an_upright_helix_is_left_out(recon, scan):
    shift = np.outer(np.arange(HELIX.views) == 400, [0, 90, 0])
    slices = recon(scan(HELIX, HELIX.poses(shift=shift)), *HELIX.settings(), status=(0, 3))
    assert ("pose_off_orbit" in slices.codes, slices.event["views_off_orbit"], slices.is_free) == (True, 1, False)
    assert (slices.errors(IN_HELIX) < [0.85, 1.7]).all()


def test_a_pose_message_of_another_length_is_rejected(serve):
    served = serve("network.slices_socket=push", *CIRCLE.settings())
    poses = CIRCLE.poses()
    messages = list(scan_messages(CIRCLE.integrals(IN_CIRCLE, poses), poses=poses))
    assert messages[10][0][5] == POSE
    messages[10][1] = messages[10][1][:88]
    send_all(served.socket(zmq.PUSH, "rows"), messages)
    assert receive_scan(served.socket(zmq.PULL, "slices"))[2]["messages_rejected"] == 1


def test_what_cannot_be_served_is_refused_by_name(run, scan, tmp_path):
    path = scan(replace(HELIX, views=300), replace(HELIX, views=300).poses(tilt=10))
    for setting, cause in [
        ("recon.method=fbp", "FBP of a helix"),
        ("geometry.poses=near", "too far"),
        ("correction.metal.enabled=true", "metal"),
    ]:
        assert cause in run("recon", path, BARE, "detector.shape=curved", setting, "-o", "v.h5", status=2).stderr
    with h5py.File(path, "r+") as file:
        poses = file["exchange"].pop("pose")[()]
        file["exchange/pose"] = poses.T
    assert "[300][12]" in run("recon", path, BARE, "-o", "v.h5", status=2).stderr


def test_the_projector_takes_poses_and_is_its_own_transpose():
    poses = two_circles()[::8]
    settings = as_keys([*SQUARE.settings()[:4], "volume.nx=64", "volume.nz=64", "volume.voxel_mm=1.5"])
    projector = tomoloop.Projector(settings=settings, poses=poses)
    z, y, x = (np.indices(projector.volume_shape) - 31.5) * 1.5
    ball = np.clip((25 - np.sqrt((x - 9) ** 2 + (y + 6) ** 2 + (z - 4) ** 2)) / 1.5 + 0.5, 0, 1)
    exact = SQUARE.integrals([((9, -6, 4), (25, 25, 25), 1)], poses)
    assert np.sqrt(np.mean((projector.forward(ball) - exact) ** 2)) < 0.012 * exact.max()
    random = np.random.default_rng(3)
    volume, views = (random.normal(0.2, 1, shape) for shape in (projector.volume_shape, projector.views_shape))
    assert np.vdot(projector.forward(volume), views) == pytest.approx(np.vdot(volume, projector.back(views)), rel=1e-5)
    poses[3] = 0
    with pytest.raises(tomoloop.ScannerError, match="view 3"):
        tomoloop.Projector(settings=settings, poses=poses)


def test_only_a_flying_spot_takes_fine_voxels_off_the_fast_path(recon, scan):
    gantry, fine = replace(HELIX, views=300), ["volume.slice_mm=0.75", "recon.iterations=1", "detector.shape=curved"]
    spot = np.outer(np.arange(300) % 2 - 0.5, [0, 2])
    for poses, is_free in [(gantry.poses(spot=spot), True), (gantry.poses(3, 2, shift=jitter(gantry, 0.1)), False)]:
        assert recon(scan(gantry, poses), BARE, *fine).is_free == is_free


def test_a_job_of_the_first_header_has_no_poses():
    job = Job(None, as_keys(CIRCLE.settings()))
    job.take_frames(np.zeros((180, 40, 64), "f4"), None, None)
    job.struct.size, job.struct.poses = type(job.struct).poses.offset, 1
    reports = []
    job.on(job.options, on_scan=lambda report: reports.append(report.contents.slices))
    job.run("reconstruct")
    assert reports == [40]


def test_interlaced_views_give_the_same_slices_from_a_file_and_from_python(recon, tmp_path):
    order = np.arange(180) * 67 % 180
    views = CIRCLE.integrals(IN_CIRCLE, CIRCLE.poses())[order]
    with h5py.File(write_posed(tmp_path / "scan.h5", views), "r+") as file:
        file["exchange/theta"] = CIRCLE.angles[order]
    slices = recon("scan.h5", *CIRCLE.settings())
    lent = tomoloop.reconstruct(views, angles_deg=CIRCLE.angles[order], settings=as_keys(CIRCLE.settings()))
    assert np.array_equal(lent.volume, slices.volume) and slices.errors(IN_CIRCLE)[0] < 1.4
