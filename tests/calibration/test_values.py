"""The routines for the detector, water and the daily check, and what the loop makes of their results."""

import json

import h5py
import numpy as np
import pytest
import tifffile
from pytest import approx
from scipy import ndimage
from support.client import SMALL, assert_is_the_disc, disc_counts
from support.rig import WIDE_SPECTRUM, Rig, write_scan

FILE = "correction.calibration=cal.h5"
WATER_RIG = Rig(columns=192, rows=8, pixel=2, to_axis=600, to_detector=900, step=1, views=360)
CYLINDER = [(6, -4, 100, 0.02)]


def stored(tmp_path, name):
    with h5py.File(tmp_path / "cal.h5") as file:
        return file["calibration"][name][0]


def test_planted_bad_pixels_are_found_without_false_alarms(calibrate, tmp_path):
    random = np.random.default_rng(3)
    shape = (200, 500)
    kinds = np.where(random.random(shape) < 0.01, random.integers(1, 5, shape), 0)
    kinds[:, 123] = kinds[50:53, 300:303] = 1
    size = random.random(shape)
    gain = random.uniform(0.9, 1.1, shape) * np.where(kinds == 1, size / 2, 1) * np.hanning(1000)[250:750]
    dark = random.normal(200, 5, shape) + (kinds == 2) * (300 + 5000 * size)

    def frames(count, photons, shade=1):
        mean = photons * shade * (photons / 30000) ** ((kinds == 4) * (0.05 + 0.1 * size))
        noise = np.sqrt(mean + 9) * np.where(kinds == 3, 4 + 4 * size, 1) * random.standard_normal((count, *shape))
        zingers = 20000 * (random.random((count, *shape)) < 3e-4)
        return np.clip(dark + gain * (mean * random.normal(1, 0.01, (count, 1, 1)) + noise) + zingers, 0, 65535).astype(
            "u2"
        )

    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data_dark"] = frames(24, 1e-9)
        file["exchange/data_white"] = np.concatenate([frames(24, 30000), frames(24, 10000)])
        file["exchange/data"] = frames(8, 30000, np.where((np.arange(500) > 20) & (np.arange(500) < 400), 0.6, 1))
    result = calibrate("detector", "scan.h5", FILE, "--apply")
    found = stored(tmp_path, "defects")
    print("found", (found[kinds > 0] > 0).mean(), "false", (found[kinds == 0] > 0).mean())
    assert (found[kinds > 0] > 0).mean() >= 0.99
    assert (found[kinds == 0] > 0).mean() < 1e-4
    for kind in range(1, 5):
        assert (found[kinds == kind] == kind).mean() > 0.95
    assert (result["bad_columns"], result["bad_pixels"]) == (1, (found > 0).sum())
    assert result["clusters"] >= 1
    assert np.abs(stored(tmp_path, "dark") - dark)[kinds == 0].max() < 5  # no zinger is in the mean
    (_, left), (right, _) = json.loads(result["keys"]["correction.drift.columns"])
    assert 10 <= left <= 20 and 400 <= right <= 490


def test_the_measured_hot_pixels_are_found(calibrate, data, tmp_path):
    folder = data / "hot-pixels"
    calibrate(
        "detector", folder / "balls.tif", "--darks", folder / "dc.tif", "--flats", folder / "ob.tif", FILE, "--apply"
    )
    dark = tifffile.imread(folder / "dc.tif").astype(float)
    excess, found = dark - ndimage.median_filter(dark, 5), stored(tmp_path, "defects") > 0
    print("hot", (excess > 300).sum(), "found", found.sum(), "of", found.size)
    assert (excess > 300).sum() > 50
    assert found[excess > 300].mean() > 0.99
    assert found[excess < 20].mean() < 0.005


def test_the_loop_uses_the_stored_dark_flat_and_defects(calibrate, run, tmp_path):
    random = np.random.default_rng(1)
    gain = random.uniform(0.8, 1.2, (6, 64))
    flats, views = 500 + gain * random.normal(39500, 2, (12, 6, 64)), 500 + gain * disc_counts(flat=39500)
    for frames in (flats, views):
        frames[:, 4, 40] *= random.uniform(0.7, 1.1, len(frames))  # too noisy, which no single flat shows
    for name, frames in [("flats", flats), ("darks", 0 * flats + 500), ("views", views)]:
        tifffile.imwrite(tmp_path / f"{name}.tif", frames[:, ::-1].astype("u2"), photometric="minisblack")
    scanner = (*SMALL, "detector.flip_rows=true", FILE)
    assert (
        calibrate("detector", "views.tif", "--flats", "flats.tif", "--darks", "darks.tif", *scanner, "--apply")["noisy"]
        == 1
    )
    assert run("recon", "views.tif", *scanner, "-o", "out.tif").events[0]["bad_pixels"] == 1
    assert_is_the_disc(tifffile.imread(tmp_path / "out.tif"))


@pytest.fixture(scope="module")
def water():
    return WATER_RIG.integrals(rods=CYLINDER, samples=4)


@pytest.mark.parametrize("backend", ["cpu", "cuda-host"])
def test_water_cuts_the_cupping_and_sets_the_hounsfield_scale(calibrate, run, tmp_path, water, backend):
    scanner = (*WATER_RIG.settings(), f"runtime.backend={backend}", "volume.nx=96", "volume.voxel_mm=2.5")
    y, x = 2.5 * (np.mgrid[:96, :96] - 47.5)
    radius = np.hypot(x - 6, y + 4)

    def middle_and_rim(*words):
        run("recon", "other.h5", *scanner, *words, "-o", "out.tif", "--overwrite")
        volume = tifffile.imread(tmp_path / "out.tif")[2:6]
        return volume[:, radius < 25].mean(), volume[:, (radius > 78) & (radius < 90)].mean()

    write_scan(tmp_path / "other.h5", water, 50000, WIDE_SPECTRUM, seed=2)
    middle, rim = middle_and_rim()
    assert 1 - middle / rim > 0.05
    result = calibrate(
        "water", write_scan(tmp_path / "scan.h5", water, 50000, WIDE_SPECTRUM), *scanner, FILE, "--apply"
    )
    assert result["diameter_mm"] == approx(200, abs=0.3)
    hu = middle_and_rim(FILE, "volume.units=hounsfield")
    print("cupping before", 1 - middle / rim, "middle and rim after", hu)
    assert abs(hu[0] - hu[1]) < 5
    assert hu == approx((0, 0), abs=3)


def test_water_refuses_a_cylinder_with_something_in_it(calibrate, tmp_path, water):
    lines = water + WATER_RIG.integrals(rods=[(30, 30, 25, 0.008)])
    assert (
        "cylinder"
        in calibrate("water", write_scan(tmp_path / "s.h5", lines), *WATER_RIG.settings(), status=2)["faults"][0]
    )


def test_quality_passes_a_sound_machine_and_names_each_fault(calibrate, run, tmp_path, water):
    scanner = (*WATER_RIG.settings(), FILE, "volume.water_per_mm=0.02")

    def check(lines, *words, status=1, **options):
        return calibrate(
            "quality",
            write_scan(tmp_path / "s.h5", lines, **{"photons": 60000, **options}),
            *scanner,
            *words,
            status=status,
        )

    sound = check(water, "--apply", status=0)
    run("recon", "s.h5", *scanner, "volume.units=hounsfield", "-o", "out.tif")
    assert sound["noise_hu"] == approx(tifffile.imread(tmp_path / "out.tif")[4, 76:116, 76:116].std(), rel=0.1)
    assert check(water, status=0, seed=2)["before"]["noise_hu"] == sound["noise_hu"]

    ring = water.copy()
    ring[:, :, 120] += 0.02
    blurred = ndimage.gaussian_filter1d(water, 1.5, axis=2)
    for fault, result in [
        ("Water", check(1.01 * water)),
        ("Uniformity", check(water, spectrum=WIDE_SPECTRUM)),
        ("Noise", check(water, photons=30000)),
        ("ring", check(ring)),
        ("Resolution", soft := check(blurred)),
    ]:
        assert fault in " ".join(result["faults"])
    # A Gaussian's transfer function falls to a half at 0.187 over its deviation. Widths add in squares.
    added_mm = 0.187 * np.sqrt(soft["resolution_per_mm"] ** -2 - sound["resolution_per_mm"] ** -2)
    assert added_mm == approx(1.5 * 2 / 1.5, rel=0.1)
