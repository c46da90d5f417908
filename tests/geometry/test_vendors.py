"""Nikon, SkyScan and phoenix scans, with no scanner file."""

import functools
import re

import numpy as np
import pytest
import tifffile
from pytest import approx
from support.poses import BODY, Gantry, scaled
from support.vendors import NIKON, PHOENIX, SKYSCAN

PHANTOM = scaled(BODY, 27, 9)
FILES = {
    "Nikon": ("part 7.xtekct", NIKON, "part 7_{:04}.tif", 1),
    "SkyScan": ("part 7.log", SKYSCAN, "part 7{:08}.tif", 0),
    "phoenix": ("part 7.pca", PHOENIX, "part 7{:05}.tif", 1),
}


@functools.cache
def counts(axis_offset=2.3, step=4):
    gantry = Gantry(columns=64, rows=24, pixel=2, to_axis=150, to_detector=300, views=91, step=step)
    poses = gantry.poses()
    poses[:, 1] -= axis_offset * poses[:, 2]
    return np.round(60000 * np.exp(-gantry.integrals(PHANTOM, poses, 2))).astype("u2")


@pytest.fixture
def export(tmp_path):
    def export(vendor, views=None, change=str, encoding="cp1252", folder=".", images=None):
        name, header, pattern, first = FILES[vendor]
        (tmp_path / name).write_bytes(change(header).replace("\n", "\r\n").encode(encoding))
        (tmp_path / folder).mkdir(exist_ok=True)
        for number, view in enumerate(counts() if views is None else views, first):
            tifffile.imwrite(tmp_path / folder / (images or pattern).format(number), view)
        for other in ("part 7_rec0001.tif", "part 7_rec0002.tif", "part 7_arc.tif", "shading0001.tif"):
            tifffile.imwrite(tmp_path / other, np.zeros((5, 5), "u1"))
        return name

    return export


def assert_is_the_phantom(slices):
    assert slices.event["verdict"] == "good" and slices.voxel_mm == approx(1)
    assert (slices.errors(PHANTOM) < [0.85, 1.2]).all()


@pytest.mark.parametrize("vendor", FILES)
def test_the_file_alone_gives_the_slices(run, recon, export, vendor):
    slices = recon(export(vendor))
    assert_is_the_phantom(slices)
    assert "confirm the direction" in slices.log and "mirror image" in slices.log
    assert ("confirm the file's axis" in slices.log) == (vendor != "SkyScan")
    assert vendor in run("info", FILES[vendor][0]).stdout


@pytest.mark.parametrize("vendor", FILES)
def test_the_views_overrule_the_signs_of_the_file(recon, export, vendor):
    slices = recon(export(vendor, counts(-2.3, -4)))
    assert_is_the_phantom(slices)
    assert "other way" in slices.log and "do not fit the file's axis" in slices.log
    assert slices.event["axis_column"] == approx(29.2, abs=0.1)


def test_what_the_views_cannot_confirm_is_said(recon, export):
    slices = recon(export("Nikon", np.full((90, 24, 64), 59000, "u2")))
    assert "could not be confirmed" in slices.log and "axis_column=29.20" in slices.log


def test_the_user_overrules_both(recon, export):
    slices = recon(export("Nikon"), "detector.axis_column=33.5", "trajectory.step_deg=4", "volume.nx=20", status=(0, 3))
    assert (slices.event["axis_column"], slices.volume.shape[2]) == (33.5, 20)


@pytest.mark.parametrize(
    ("vendor", "options"),
    [
        ("Nikon", {"encoding": "utf-16", "change": lambda text: text.replace(".", ",").replace("XTekCT", "xTekCT")}),
        ("Nikon", {"folder": "views", "change": lambda text: text.replace("Name=\n", "Name=D:\\scans\\views\\\n")}),
        ("Nikon", {"images": "renamed{}.TIFF"}),
        ("SkyScan", {"encoding": "utf-8-sig", "change": lambda text: text.replace(" Of ", " of ").replace("=", " = ")}),
        ("SkyScan", {"change": lambda text: text.replace("Reference Intensity", ";").replace("Image Pixel", ";")}),
        ("phoenix", {"change": lambda text: re.sub("=(.*)", r'="\1"', text)}),
        ("phoenix", {"change": lambda text: text.lower(), "images": "PART 7_{:05}.tif"}),
    ],
)
def test_other_spellings_and_places_just_work(recon, export, vendor, options):
    assert_is_the_phantom(recon(export(vendor, **options)))


def test_absent_images_leave_the_others_their_angles(recon, export, tmp_path):
    name = export("Nikon")
    for number in (1, 40):
        (tmp_path / f"part 7_{number:04}.tif").unlink()
    (tmp_path / "part 7_0091.tif").unlink()
    slices = recon(name, status=(0, 3))
    assert "2 of the 90 images" in slices.log and slices.errors(PHANTOM)[0] < 0.95


def test_a_list_of_angles_is_used_if_they_are_not_even(recon, export, tmp_path):
    order = np.arange(90) * 37 % 90
    lines = [f"{number}:\t{4 * view:.3f}" for number, view in enumerate(order, 1)]
    (tmp_path / "part 7.ang").write_text("\n".join(["Projection\tAngle(deg)", *lines]))
    assert_is_the_phantom(recon(export("Nikon", counts()[order])))


@pytest.mark.parametrize(
    ("vendor", "old", "new", "cause"),
    [
        ("Nikon", "SrcToObject=150.0", "", "SrcToObject is missing"),
        ("Nikon", "SrcToObject=150.0", "SrcToObject=nan", "not a number"),
        ("Nikon", "SrcToObject=150.0", "SrcToObject=400", "nearer to the source"),
        ("Nikon", "Projections=90", "Projections=1e12", "from 2 to 1000000"),
        ("Nikon", "DetectorPixelsX=64", "DetectorPixelsX=70", "70 x 24"),
        ("Nikon", "[Xrays]", "k=1\n" * 30000, "over 20000 keys"),
        ("Nikon", "[Xrays]", ";" * 2**20, "MiB"),
        ("SkyScan", "[Acquisition]", "[Errors]", "not a SkyScan log"),
        ("SkyScan", "ROUND", "SPIRAL", "helical"),
        ("phoenix", "Active=0", "Active=1", "helical"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_header_is_refused_with_its_cause(run, export, vendor, old, new, cause):
    name = export(vendor, counts()[:3], lambda text: text.replace(old, new))
    assert cause in run("recon", name, "-o", "v.h5", status=2).stderr


def test_a_header_without_its_images_says_what_it_looks_for(run, export):
    assert 'named "part 7" and a number' in run("recon", export("phoenix", []), "-o", "v.h5", status=2).stderr
