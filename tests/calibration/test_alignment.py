"""The routines for axis, scale and geometry, on scanners with hidden errors and on measured scans."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from pytest import approx
from scipy import ndimage
from support.rig import Rig, write_scan

BALLS = [(14, 9, -17, 8, 0.03), (-20, 6, 2, 11, 0.02), (5, -22, 16, 6, 0.05), (-6, 17, 21, 5, 0.04)]
RODS = [(2, -3, 38, 0.01), (-12, -14, 4, 0.04)]
SCANS = {
    "parallel-180": Rig("parallel", step=1, pixel=0.7),
    "parallel-360": Rig("parallel", step=-2, views=181, pixel=0.7),
    "fan-360": Rig("fan", curved=True),
    "fan-short": Rig("fan", step=-1.2),
    "cone-360": Rig(step=-2),
    "cone-180": Rig(step=1, to_axis=1000, to_detector=1500),
}


@pytest.mark.parametrize("name", SCANS)
def test_axis_and_tilt_of_an_ordinary_scan(calibrate, tmp_path, name):
    rig = replace(SCANS[name], rows=112, axis=86.37, tilt=-0.63)
    result = calibrate("axis", write_scan(tmp_path / "scan.h5", rig.integrals(BALLS, RODS)), *rig.settings())
    assert result["axis_column"] == approx(rig.axis, abs=0.1)
    if name == "cone-180":  # half a turn of a cone has no exact mirror images, and the result has to say so
        assert abs(result["tilt_deg"] - rig.tilt) < result["uncertainty"]["tilt_deg"] < 0.2
    else:
        assert result["tilt_deg"] == approx(rig.tilt, abs=0.02)
        assert result.get("direction", 1) == 1


def test_axis_far_off_centre_on_a_line_detector(calibrate, tmp_path):
    rig = Rig("fan", rows=1, axis=21.7, step=1, views=360)
    result = calibrate("axis", write_scan(tmp_path / "scan.h5", rig.integrals(BALLS, RODS)), *rig.settings())
    assert (result["axis_column"], result["tilt_deg"]) == (approx(rig.axis, abs=0.1), 0)
    assert "detector.tilt_deg" not in result["keys"]


@pytest.mark.parametrize("beam", ["fan", "cone"])
def test_axis_tells_that_the_gantry_turns_the_other_way(calibrate, tmp_path, beam):
    rig = Rig(beam, rows=16, axis=77.2)
    scan = write_scan(tmp_path / "scan.h5", rig.integrals(BALLS, RODS))
    result = calibrate("axis", scan, *replace(rig, step=-rig.step).settings(), status=1)
    assert (result["direction"], result["axis_column"]) == (-1, approx(rig.axis, abs=0.1))
    assert "the other way" in result["faults"][0]


def test_axis_and_tilt_from_a_wire_in_a_helix(calibrate, tmp_path):
    rig = Rig(rows=32, axis=74.81, tilt=0.4, feed=-25, views=400, curved=True)
    scan = write_scan(tmp_path / "scan.h5", rig.integrals(rods=[(21, -17, 1.2, 0.3)], samples=4))
    result = calibrate("axis", scan, *rig.settings())
    assert (result["axis_column"], result["tilt_deg"]) == (approx(rig.axis, abs=0.1), approx(rig.tilt, abs=0.02))


@pytest.mark.parametrize(
    ("name", "words", "axis"),
    [
        ("tooth", ["tooth.h5"], 296),
        ("capillary", ["tiffs", "--darks", "dark_00001.tiff", "--flats", "flat_00001.tiff"], 85.8),
        ("neutron-rods", ["rods.h5"], 399.0),
        ("partial-rings", ["sinogram_360_neutron_image.tif"], 244.7),
    ],
)
def test_axis_of_measured_scans(calibrate, data, tmp_path, name, words, axis):
    paths = [word if word.startswith("--") else data / name / word for word in words]
    settings = ["trajectory.step_deg=2"] if name == "capillary" else []
    if name == "partial-rings":
        tifffile.imwrite(tmp_path / "views.tif", tifffile.imread(paths[0])[:, None], photometric="minisblack")
        paths, settings = ["views.tif"], [f"trajectory.step_deg={360 / 458}", "correction.flat.level=47000"]
    assert calibrate("axis", *paths, *settings)["axis_column"] == approx(axis, abs=0.7)


def test_the_measured_lattice_is_sharper_after_axis(calibrate, run, data, tmp_path):
    views = data / "lattice-cylinder/*.png"
    scanner = (data / "lattice-cylinder/scanner.toml").read_text().replace("axis_column", "# axis_column")
    (tmp_path / "s.toml").write_text(scanner + 'calibration = "s.cal.h5"\n[volume]\nnx = 340\nnz = 200\n')

    def sharpness(*words):
        run("recon", views, "-c", "s.toml", *words, "-o", "out.tif", "--overwrite")
        volume = ndimage.gaussian_filter(tifffile.imread(tmp_path / "out.tif"), (3, 1, 1))
        return np.mean(np.square(np.gradient(volume, axis=(1, 2))))

    result = calibrate("axis", views, "-c", "s.toml", "--apply")
    assert (result["axis_column"], abs(result["tilt_deg"])) == (approx(176.8, abs=0.7), approx(0.8, abs=0.2))
    assert sharpness() > 1.05 * sharpness("correction.calibration=")


@pytest.mark.parametrize("beam", ["parallel", "fan", "cone"])
def test_scale_from_a_pin_of_known_size(calibrate, tmp_path, beam):
    told = Rig(beam, rows=8)
    rig = replace(told, pixel=1.027) if beam == "parallel" else replace(told, to_axis=288.4)
    scan = write_scan(tmp_path / "scan.h5", rig.integrals(rods=[(9, -6, 15, 0.06)], samples=4))
    result = calibrate("scale", scan, "--size-mm", 30, *told.settings())
    found, truth = (result["pixel_width_mm"], 1.027) if beam == "parallel" else (result["magnification"], 450 / 288.4)
    assert found == approx(truth, rel=0.001)


def test_pixel_size_from_a_plate_on_the_detector(calibrate, tmp_path):
    edges = np.arange(301) * 0.2031
    covered = np.diff(np.clip(edges, 5.37, 55.37)) / 0.2031
    scan = write_scan(tmp_path / "scan.h5", np.tile(-np.log(1 - 0.7 * covered), (1, 8, 1)))
    result = calibrate("scale", scan, "--size-mm", 50, "--on-detector", "detector.pixel_width_mm=0.2")
    assert result["pixel_width_mm"] == approx(0.2031, rel=0.001)


def beads_scan(path, rig, count, place=(33, 21)):
    first = -31 if rig.feed == 0 else -40
    beads = [(place[0] + 0.1 * n, place[1] - 0.05 * n, first + n * 7.9992, 1.5, 0.4) for n in range(count)]
    return write_scan(path, rig.integrals(beads, [(*place, 4, 0.02)], samples=4))


@pytest.mark.parametrize("feed", [0, 24])
def test_geometry_from_a_column_of_beads(calibrate, tmp_path, feed):
    told = Rig(rows=128 if feed == 0 else 64, step=6, views=60 if feed == 0 else 120, feed=feed, curved=feed != 0)
    rig = replace(
        told, to_axis=311, to_detector=437, axis=82.3, centre=told.rows / 2 + 2.2, tilt=0.71, feed=1.013 * feed
    )
    result = calibrate(
        "geometry", beads_scan(tmp_path / "scan.h5", rig, 9 if feed == 0 else 17), "--spacing-mm", 8, *told.settings()
    )
    assert [result["source_to_axis_mm"], result["source_to_detector_mm"]] == approx([311, 437], rel=0.005)
    assert result["magnification"] == approx(437 / 311, rel=0.001)
    assert (result["axis_column"], result["tilt_deg"]) == (approx(82.3, abs=0.1), approx(0.71, abs=0.02))
    assert result["center_row"] == approx(rig.centre, abs=0.2)
    assert result.get("feed_mm_per_turn", 0) == approx(rig.feed, rel=0.001)


def test_geometry_measures_a_detector_out_of_its_plane(calibrate, tmp_path):
    rig = Rig(rows=128, step=6, views=60, yaw=1.5)
    result = calibrate("geometry", beads_scan(tmp_path / "scan.h5", rig, 9), "--spacing-mm", 8, *rig.settings())
    assert (result["yaw_deg"], result["pitch_deg"]) == (approx(1.5, abs=0.2), approx(0, abs=0.4))
    assert (float(result["keys"]["detector.slant_deg"]), result["wobble_mm"]) == (approx(1.5, abs=0.2), 0)


@pytest.mark.parametrize(("count", "place", "advice"), [(2, (33, 21), "takes 3"), (3, (0, 0), "farther from the axis")])
def test_geometry_says_what_is_wrong_with_the_beads(calibrate, tmp_path, count, place, advice):
    rig = Rig(rows=128, step=12, views=30)
    scan = beads_scan(tmp_path / "scan.h5", rig, count, place)
    assert advice in calibrate("geometry", scan, "--spacing-mm", 8, *rig.settings(), status=2)["faults"][0]
