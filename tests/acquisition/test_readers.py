import h5py
import numpy as np
import pytest
import tifffile
from skimage.io import imsave
from support.client import assert_is_the_disc, disc_counts

STEP = "trajectory.step_deg=2"
LEVEL = "correction.flat.level=40000"
ANGLES = np.arange(0.0, 180, 2)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_dxchange(angles=ANGLES, theta=None, units=None, **datasets):
    datasets = {
        "data": disc_counts(angles, dark=300),
        "data_dark": np.full((2, 6, 64), 300, ">u2"),
        "data_white": np.full((3, 6, 64), 40000.0),
        "theta": angles if theta is None else theta,
        **datasets,
    }
    with h5py.File("scan.h5", "w") as file:
        for name, values in datasets.items():
            if values is not None:
                file.create_dataset(f"exchange/{name}", data=values, compression="gzip")
        if units:
            file["exchange/theta"].attrs["units"] = units


@pytest.mark.parametrize(
    "scan",
    [
        {},
        {"theta": np.radians(ANGLES), "units": "rad"},
        {"angles": (300 - ANGLES) % 360},
        {"angles": (300 + ANGLES) % 360},
        {"angles": ANGLES[np.arange(90) * 37 % 90]},
    ],
    ids=["plain", "radians", "falling", "wrapping", "interlaced"],
)
def test_dxchange(run, scan):
    write_dxchange(**scan)
    run("recon", "scan.h5", "-o", "out.tif")
    assert_is_the_disc(tifffile.imread("out.tif"))


@pytest.mark.parametrize(
    ("scan", "cause"),
    [
        ({"theta": np.radians(ANGLES)}, "looks like radians"),
        ({"theta": np.where(ANGLES == 8, np.nan, ANGLES)}, "NaN at view 4"),
        ({"theta": ANGLES[1:]}, "89 values for 90 frames"),
        ({"data": None}, "no frames in /exchange/data"),
        ({"data_white": None}, "has no flats"),
        ({"data_dark": np.zeros((1, 6, 60))}, "darks have 60 x 6 pixels"),
    ],
)
def test_unfit_dxchange_is_refused_with_the_cause(run, tmp_path, scan, cause):
    write_dxchange(**scan)
    assert cause in run("recon", "scan.h5", "-o", "out.tif", status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["scan.h5"]


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u2", {}),
        ("u2", {"byteorder": ">", "compression": "zlib"}),
        ("u4", {"tile": (16, 16)}),
        ("i4", {"bigtiff": True}),
        ("f8", {}),
        ("f4", {"imagej": True}),
    ],
)
def test_tiff_stacks(run, dtype, options):
    tifffile.imwrite("scan.tif", disc_counts(dtype=dtype), **options)
    run("recon", "scan.tif", STEP, LEVEL, "-o", "out.tif")
    assert_is_the_disc(tifffile.imread("out.tif"))


@pytest.mark.parametrize(("suffix", "name"), [("tif", "Prøbe 1"), ("TIFF", "Prøbe 1/v*"), ("png", "Prøbe 1/*.png")])
def test_folders_and_globs_in_natural_order(run, tmp_path, suffix, name):
    (tmp_path / "Prøbe 1").mkdir()
    (tmp_path / "Prøbe 1/notes.txt").write_text("not an image")
    for view, frame in enumerate(disc_counts(dark=300)):
        imsave(f"Prøbe 1/v{view}.{suffix}", frame, check_contrast=False)
    tifffile.imwrite("dark.tif", np.full((6, 64), 300, np.uint16))
    tifffile.imwrite("flat.tif", np.full((6, 64), 40000, np.uint16))
    run("recon", name, "--darks", "dark.tif", "--flats", "fl*.tif", STEP, "-o", "out.tif")
    assert_is_the_disc(tifffile.imread("out.tif"))


def test_frames_are_transposed_before_they_are_flipped(run):
    tifffile.imwrite("scan.tif", disc_counts()[:, :, ::-1].transpose(0, 2, 1), photometric="minisblack")
    run("recon", "scan.tif", STEP, LEVEL, "detector.transpose=true", "detector.flip_columns=true", "-o", "out.tif")
    assert_is_the_disc(tifffile.imread("out.tif"))


def test_unreadable_and_mismatched_inputs_are_refused_before_any_work(run, tmp_path):
    tifffile.imwrite("scan.tif", disc_counts())
    tifffile.imwrite("colour.tif", np.zeros((6, 64, 3), np.uint8))
    write_dxchange()
    (tmp_path / "cut.h5").write_bytes((tmp_path / "scan.h5").read_bytes()[:3000])
    (tmp_path / "empty.tif").touch()
    (tmp_path / "mixed").mkdir()
    for name, columns in (("1", 64), ("2", 64), ("3", 63)):
        tifffile.imwrite(f"mixed/{name}.tif", np.ones((6, columns), np.uint16))
    for words, cause in [
        (["absent.h5"], "absent.h5"),
        (["cut.h5"], "cut.h5"),
        (["empty.tif"], "empty.tif"),
        (["colour.tif"], "colour.tif"),
        (["mixed"], "3.tif"),
        (["scan.tif", "detector.columns=65"], "is 65, but scan.tif has 64"),
        (["scan.tif", "trajectory.views=91"], "is 91, but scan.tif has 90"),
        (["scan.tif", "volume.nx=32768", "volume.nz=60000"], "Not enough memory"),
    ]:
        done = run("recon", *words, STEP, LEVEL, "-o", "out.tif", status=2)
        assert cause in done.stderr
        assert not done.events
        assert not list(tmp_path.glob("out*"))
