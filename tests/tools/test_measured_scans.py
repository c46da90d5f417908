"""Real scans, against scikit-image's FBP of the same counts."""

import h5py
import numpy as np
import tifffile
from scipy import ndimage
from skimage.transform import iradon


def through_the_socket(serve, run, folder, scan, *settings):
    with h5py.File(scan) as file:
        views, rows, columns = file["exchange/data"].shape
        theta = file["exchange/theta"][()]
    size = (f"detector.columns={columns}", f"detector.rows={rows}", f"trajectory.views={views}")
    step = f"trajectory.step_deg={(theta[-1] - theta[0]) / (views - 1)}"
    loop = serve(
        "-c", scan.parent / "scanner.toml", *size, step, *settings, "--scans", 1, "--overwrite", "-o", "live.tif"
    )
    run("send", scan, "--to", loop.ready["rows"])
    event = loop.event()
    assert loop.exit_status() == 0
    return tifffile.imread(folder / "live.tif"), event


def assert_agrees_with_iradon(ours, lines, theta, axis, min_correlation):
    """`ours` has an odd width, so that both grids have a voxel on the axis. scikit-image's y points up."""
    side = len(ours)
    centred = ndimage.shift(lines, (0, lines.shape[1] // 2 - axis), order=3, mode="nearest")
    theirs = iradon(centred.T, theta, output_size=side, circle=False)[::-1]
    inside = np.hypot(*(np.mgrid[:side, :side] - side // 2)) < side // 2
    correlation = np.corrcoef(ours[inside], theirs[inside])[0, 1]
    scale = np.polyfit(theirs[inside], ours[inside], 1)[0]
    print(f"correlation {correlation:.5f}, scale {scale:.4f}")
    assert correlation > min_correlation
    assert abs(scale - 1) < 0.01


def test_the_tooth_agrees_with_iradon(serve, run, tmp_path, data):
    volume, _ = through_the_socket(serve, run, tmp_path, data / "tooth/tooth.h5", "volume.nx=581")
    with h5py.File(data / "tooth/tooth.h5") as file:
        scan = {name: values[()] for name, values in file["exchange"].items()}
    dark, flat = scan["data_dark"].mean(0), scan["data_white"].mean(0)
    lines = -np.log((scan["data"] - dark) / (flat - dark))
    for row, ours in enumerate(volume):
        assert_agrees_with_iradon(ours, lines[:, row], scan["theta"], 296, 0.998)


def test_hot_pixel_correction_removes_the_streaks_round_the_rods(serve, run, tmp_path, data):
    scan = data / "neutron-rods/rods.h5"

    def roughness_of_the_air(volume):
        side = volume.shape[1]
        radius = np.hypot(*(np.mgrid[:side, :side] - side / 2)) / (side / 2)
        return (volume - ndimage.gaussian_filter(volume, (0, 3, 3)))[:, (radius > 0.7) & (radius < 0.9)].std()

    corrected, event = through_the_socket(serve, run, tmp_path, scan)
    raw, _ = through_the_socket(serve, run, tmp_path, scan, "correction.hot_pixels.enabled=false")
    # What photon noise alone leaves: every pixel well above the median of its neighbours is replaced by it.
    with h5py.File(scan) as source, h5py.File(tmp_path / "clean.h5", "w") as clean:
        clean["exchange/theta"] = source["exchange/theta"][()]
        for name in ("exchange/data", "exchange/data_white", "exchange/data_dark"):
            median = ndimage.median_filter(source[name][()], (1, 3, 7))
            clean[name] = np.where(source[name][()] > 1.1 * median, median, source[name])
    run("recon", "clean.h5", "-c", scan.parent / "scanner.toml", "correction.hot_pixels.enabled=false", "-o", "x.tif")
    ours, before, floor = map(roughness_of_the_air, (corrected, raw, tifffile.imread(tmp_path / "x.tif")))
    print(f"roughness {ours:.3g}, uncorrected {before:.3g}, by a median filter {floor:.3g}")
    assert event["warnings"] == []
    assert before > 1.3 * floor
    assert ours < 1.1 * floor


def test_the_capillary_from_a_folder_agrees_with_iradon(run, tmp_path, data):
    folder = data / "capillary"
    references = ("--darks", folder / "dark_00001.tiff", "--flats", folder / "flat_00001.tiff")
    settings = ("-c", folder / "scanner.toml", "volume.nx=141", "detector.axis_column=86")
    run("recon", folder / "tiffs", *references, *settings, "-o", "out.tif")
    counts = np.array([tifffile.imread(path) for path in sorted((folder / "tiffs").iterdir())], float)[:90]
    dark, flat = tifffile.imread(references[1]), tifffile.imread(references[3])
    row = counts.shape[1] // 2
    lines = -np.log((counts - dark)[:, row] / (flat - dark)[row])
    assert_agrees_with_iradon(tifffile.imread(tmp_path / "out.tif")[row], lines, -88.2 + 2 * np.arange(90), 86, 0.998)


def test_the_cone_beam_cylinder_is_sharpest_with_its_own_axis(run, tmp_path, data):
    folder = data / "lattice-cylinder"

    def contrast(*settings):
        run(
            "recon",
            folder / "*.png",
            "-c",
            folder / "scanner.toml",
            "volume.nz=48",
            *settings,
            "-o",
            "out.tif",
            "--overwrite",
        )
        return ndimage.gaussian_filter(tifffile.imread(tmp_path / "out.tif"), 1.5).var()

    assert contrast() > max(contrast("detector.axis_column=172"), contrast("detector.axis_column=182"))
