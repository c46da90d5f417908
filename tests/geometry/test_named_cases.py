"""The scanner file's keys for a gantry that is not upright and ideal."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from pytest import approx
from support.poses import BODY, WATER, Gantry, mtf50, scaled, write_posed

CIRCLE = Gantry(columns=64, rows=40, pixel=2.25, views=180, step=2)
HELIX = Gantry(columns=64, rows=12, pixel=2.25, views=720, step=3, feed=12, curved=True)
BOTH_WAYS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) / 2

CASES = {
    "tilt": (HELIX, ["geometry.gantry_tilt_deg=-10"], {"tilt": -10}),
    "laminography": (CIRCLE, ["geometry.laminography_deg=35"], {"lean": 35}),
    "parallel laminography": (
        replace(CIRCLE, beam="parallel", to_detector=400),
        ["geometry.laminography_deg=-60"],
        {"lean": -60},
    ),
    "slant": (CIRCLE, ["detector.slant_deg=7"], {"slant": 7}),
    "tip": (HELIX, ["detector.tip_deg=-9"], {"tip": -9}),
    "spot": (
        CIRCLE,
        ["geometry.flying_spot.across_mm=2", "geometry.flying_spot.along_mm=3"],
        {"spot": np.tile(BOTH_WAYS * [2, 3], (45, 1))},
    ),
    "wobble": (CIRCLE, ["geometry.wobble.across_mm=0.7", "geometry.wobble.along_mm=-0.4"], {"shift": (0.7, 0, -0.4)}),
}


@pytest.mark.parametrize("name", CASES)
def test_simulate_has_the_poses_of_the_manual(run, tmp_path, name):
    gantry, keys, deviations = CASES[name]
    run("simulate", *gantry.settings(), *keys, "--phantom", "ellipsoids", "--poses", "-o", "scan.h5")
    with h5py.File(tmp_path / "scan.h5") as file:
        assert np.allclose(file["exchange/pose"], gantry.poses(**deviations).reshape(-1, 12), atol=1e-5)


@pytest.mark.parametrize("name", ["tilt", "slant", "tip", "spot", "wobble"])
def test_the_keys_give_right_densities(recon, tmp_path, name):
    gantry, keys, deviations = CASES[name]
    phantom = scaled(BODY, 42, 18, 3 * gantry.feed)
    scan = write_posed(tmp_path / "scan.h5", gantry.integrals(phantom, gantry.poses(**deviations)))
    slices = recon(
        scan,
        *gantry.settings(),
        *keys,
        "volume.voxel_mm=1.5",
        "volume.slice_mm=1.5",
        *["recon.method=fbp"] * (name == "spot"),
    )
    assert slices.event["verdict"] == "good" and slices.is_free == (name == "tilt")
    assert (slices.errors(phantom) < ([0.8, 1] if name == "tilt" else [1.3, 1.7])).all()


def test_a_simulated_tilted_helix_of_counts_gives_its_truth(run, recon, tmp_path):
    keys = [*HELIX.settings(), "detector.signal=counts", "geometry.gantry_tilt_deg=10", "detector.flip_columns=true"]
    run("simulate", *keys, "--phantom", "ellipsoids", "--poses", "--truth", "truth.h5", "-o", "scan.h5")
    with h5py.File(tmp_path / "truth.h5") as file:
        truth = file["exchange/data"][()]
    volume = recon("scan.h5", *keys).volume
    assert np.sqrt(np.mean((volume - truth) ** 2)) < 0.045 * WATER  # with the edges


@pytest.mark.parametrize("method", ["fbp", "sirt"])
@pytest.mark.parametrize("name", ["laminography", "parallel laminography"])
def test_laminography_puts_each_ball_of_a_wide_plate_in_its_layer(recon, tmp_path, name, method):
    gantry, keys, deviations = CASES[name]
    balls = [((14, 5, 6), (5, 5, 4), 0.05), ((-11, -9, -6), (5, 5, 4), 0.05)]
    views = gantry.integrals([((0, 0, 0), (300, 300, 12), 0.01), *balls], gantry.poses(**deviations))
    grid = ["volume.voxel_mm=2", "volume.slice_mm=2", "volume.nx=33", "volume.nz=15", f"recon.method={method}"]
    slices = recon(write_posed(tmp_path / "scan.h5", views), *gantry.settings(), *keys, *grid)
    assert slices.event["verdict"] == "good" and "densities are not true" in slices.log
    z, y, x = np.meshgrid(slices.z_mm, *[2 * np.arange(-16, 17)] * 2, indexing="ij")
    for at, _, _ in balls:
        around = slices.volume * (np.hypot(x - at[0], y - at[1]) < 10)
        bright = around > (around.max() + np.median(slices.volume)) / 2
        assert [x[bright].mean(), y[bright].mean(), z[bright].mean()] == approx(at, abs=0.8)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_flying_spot_resolves_bars_that_one_spot_cannot(recon, tmp_path, axis):
    """The bars are 1.6 pixels apart. Rays through one place show them with the wrong period."""
    gantry = Gantry(columns=40, rows=24, pixel=1.5, views=360, step=1)
    along, wide = np.eye(3)[2 * axis], [[0.4, 4, 6], [4, 4, 0.4]][axis]
    bars = [(along * 1.6 * n + [0.25, 0, 0.25], wide, WATER) for n in range(-3, 4)]
    key = f"geometry.flying_spot.{['across', 'along'][axis]}_mm=1.5"
    grid = ["volume.voxel_mm=0.4", "volume.slice_mm=0.4", "volume.nx=49", "volume.nz=49", "recon.method=sirt"]
    grid += ["volume.center_x_mm=0.25", "volume.first_slice_mm=-9.35", "recon.free.margin=false", "recon.iterations=4"]
    contrasts = []
    for spot, keys in [
        (0, ["geometry.poses=free"]),
        (np.outer(np.arange(360) % 2 - 0.5, 1.5 * np.eye(2)[axis]), [key]),
    ]:
        views = gantry.integrals(bars, gantry.poses(spot=spot))
        volume = recon(write_posed(tmp_path / "scan.h5", views), *gantry.settings(), *grid, *keys).volume
        line = (volume[24, 24] if axis == 0 else volume[:, 24, 24])[14:35] / WATER
        contrasts.append(line[2::4].min() - line[::4].max())
    print(contrasts)
    assert contrasts[0] < -0.3 and contrasts[1] > [0.25, 1.3][axis]


def smooth_wobble(gantry):
    t = np.radians(gantry.angles)
    across, along = 0.3 * np.sin(2 * t + 1) + 0.2 * np.cos(5 * t), 0.3 * np.sin(t) + 0.2 * np.cos(3 * t)
    return np.transpose([across, 0.5 * np.cos(4 * t), along])


@pytest.mark.parametrize("kind", ["smooth", "jitter"])
def test_calibration_takes_the_wobble_out(calibrate, recon, tmp_path, kind):
    gantry = Gantry(columns=128, rows=72, pixel=0.75, views=180, step=2)
    shift = smooth_wobble(gantry) if kind == "smooth" else np.random.default_rng(4).uniform(-0.5, 0.5, (180, 3))
    beads = [((18, 12, 5 * n - 12.5), (1, 1, 1), 0.5) for n in range(6)]
    noise = np.random.default_rng(5).normal(0, 0.007, (180, 72, 128)).astype("f4")
    write_posed(tmp_path / "beads.h5", gantry.integrals(beads, gantry.poses(shift=shift), 2) + noise)
    keys = [*gantry.settings(), "correction.calibration=cal.h5"]
    result = calibrate("geometry", "beads.h5", "--spacing-mm", 5, *keys, "--apply")
    assert result["wobble_mm"] == approx(0.6, abs=0.15) and result["residual_pixels"] < 0.05
    assert result["magnification"] == approx(1.5, rel=0.002)

    rod, middle = [((-9, 6, 0), (12, 12, 1e4), WATER)], ["volume.nz=8"]
    write_posed(tmp_path / "ideal.h5", gantry.integrals(rod, gantry.poses(), 2))
    write_posed(tmp_path / "rod.h5", gantry.integrals(rod, gantry.poses(shift=shift), 2))
    runs = [("ideal.h5", gantry.settings()), ("rod.h5", gantry.settings()), ("rod.h5", keys)]
    ideal, blurred, mended = (mtf50(recon(scan, *words, *middle, status=(0, 3)), -9, 6, 12) for scan, words in runs)
    print(ideal, blurred, mended)
    assert blurred < 0.85 * ideal and mended == approx(ideal, rel=0.05)


def test_a_steady_machine_loses_the_wobble_that_was_stored(run, calibrate):
    keys = [
        *HELIX.settings(),
        "detector.signal=counts",
        "detector.rows=32",
        "detector.columns=128",
        "trajectory.views=600",
    ]
    keys += ["detector.pixel_width_mm=1.5", "trajectory.feed_mm_per_turn=20"]
    found = []
    for wobble in (0.8, 0):
        words = ["--phantom", "beads", "--wobble", wobble, "--noise", "--partial-volume", "-o", "b.h5", "--overwrite"]
        size_mm = run("simulate", *keys, *words).events[0]["size_mm"]
        found.append(
            calibrate("geometry", "b.h5", "--spacing-mm", size_mm, *keys, "correction.calibration=c.h5", "--apply")
        )
    assert [result["wobble_mm"] for result in found] == [approx(0.8, abs=0.3), 0]
    assert found[1]["keys"]["geometry.wobble.across_mm"] == '""'
