"""Any pose: the general projector pair beside RTK's, and slices from views that RTK has made."""

import h5py
import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from . import helix, rtk
from .track import Duel, Figure, Image, Track, agreement

WATER = 0.02
CONE = "detector.columns=128 detector.pixel_width_mm=1.5 geometry.beam=cone geometry.source_to_axis_mm=400"
CONE += " geometry.source_to_detector_mm=600 trajectory.step_deg=1.5"
CIRCLE = f"{CONE} detector.rows=96 trajectory.views=240"
HELIX = f"{CONE} detector.rows=16 trajectory.views=1680 trajectory.feed_mm_per_turn=16 trajectory.start_z_mm=-56"
PATHS = {
    "a circle tilted by 15 degrees, by FBP": f"{CIRCLE} geometry.gantry_tilt_deg=15",
    "a slanted and tipped detector, by FBP": f"{CIRCLE} detector.slant_deg=5 detector.tip_deg=-4",
    "a helix that wobbles, by SIRT": f"{HELIX} geometry.wobble.across_mm=0.5,-0.2,0.1,-0.5,0.3",
    "a helix tilted by 15 degrees, by SIRT": f"{HELIX} geometry.gantry_tilt_deg=15",
}


def simulate(track: Track, settings: str, *flags: str) -> tuple[Image, Image]:
    """Writes scan.h5, and returns its poses and the phantom."""
    outputs = ["--poses", "-o", "scan.h5", "--truth", "truth.h5", "--overwrite"]
    track.tomoloop("simulate", f"detector.signal=line-integral {settings}", "--phantom", "ellipsoids", *outputs, *flags)
    with h5py.File(track.folder / "scan.h5") as file:
        return file["exchange/pose"][()], track.read("truth.h5")


def speed(track: Track) -> None:
    """The images agree if RTK's views of the phantom are the exact ones."""
    grid = "volume.first_slice_mm=-115 volume.nz=176"
    poses, volume = simulate(
        track, f"geometry.gantry_tilt_deg=15 trajectory.views={helix.TURN} {grid}", "-c", "baggage"
    )
    views = track.read("scan.h5")
    shares = np.array_split(np.arange(0, helix.TURN, helix.THINNING), track.threads)
    paths = [rtk.Poses(poses[share], helix.SDD_MM) for share in shares]
    jobs = [(volume, helix.VOXEL_MM, -115.0, path, views.shape[1:], helix.PIXEL_MM) for path in paths]
    seconds, projected = helix.joseph_in_turns(track, "tilted_pair", jobs)
    difference = agreement("RTK", views[np.concatenate(shares)], projected, 0.02)
    track.duels.append(Duel("The general pair on a tilted turn of `baggage`", "RTK", *seconds, 10, difference))


def accuracy(track: Track) -> None:
    """RTK projects voxels of half the size. tomoloop is told of nothing but the views and their poses."""

    def grid(mm: float) -> str:
        sizes = f"volume.nx={112 / mm:g} volume.nz={48 / mm:g} volume.voxel_mm={mm} volume.slice_mm={mm}"
        return f"{sizes} volume.first_slice_mm={mm / 2 - 24}"

    rtk.use_threads(track.threads)
    for name, settings in PATHS.items():
        fine = simulate(track, f"{settings} {grid(0.5)}")[1]
        poses, truth = simulate(track, f"{settings} {grid(1)}")
        with h5py.File(track.folder / "scan.h5", "r+") as file:
            views = file["exchange/data"]
            views[...] = rtk.project(fine, 0.5, -23.75, rtk.Poses(poses), views.shape[1:], 1.5)
        track.reconstruct(f"detector.signal=line-integral {grid(1)}", "scan.h5")
        clear = (maximum_filter(truth, 5) == minimum_filter(truth, 5)) & (truth > 0)
        squares, counts = (np.where(clear, track.read("volume.h5") - truth, 0) ** 2).sum((1, 2)), clear.sum((1, 2))
        means = np.array([squares.sum() / counts.sum(), (squares[counts > 100] / counts[counts > 100]).max()])
        whole, worst = np.sqrt(means) / WATER
        value = f"{whole:.2%} of water; {worst:.2%} in the worst slice"
        track.figures.append(Figure(f"The error on RTK's views of {name}", value, "1.5%"))


def beside_peers(track: Track) -> None:
    speed(track)
    accuracy(track)
