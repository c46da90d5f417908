"""FDK from file to file, beside plastimatch and RTK."""

import numpy as np

from . import rtk
from .track import Duel, Figure, Image, Track, agreement

VIEWS, PIXELS, SIDE, VOXEL_MM, SOD_MM, SDD_MM = 180, 384, 256, 1.0, 1000.0, 1500.0
PIXEL_MM = 1.5


def settings(views: int = VIEWS, side: int = SIDE) -> str:
    voxel_mm = VOXEL_MM * SIDE / side
    return (
        f"detector.columns={PIXELS} detector.rows={PIXELS} detector.pixel_width_mm={PIXEL_MM} "
        f"detector.signal=line-integral geometry.beam=cone geometry.source_to_axis_mm={SOD_MM} "
        f"geometry.source_to_detector_mm={SDD_MM} trajectory.views={views} trajectory.step_deg={360 / views} "
        f"volume.nx={side} volume.nz={side} volume.voxel_mm={voxel_mm} volume.slice_mm={voxel_mm} volume.mask=false"
    )


def simulate(track: Track, views: int) -> str:
    name = f"cone-{views}.h5"
    if not (track.folder / name).exists():
        track.tomoloop("simulate", settings(views), "--phantom", "ellipsoids", "-o", name)
    return name


def write_for_plastimatch(track: Track, views: Image) -> None:
    """Its own program writes each view's matrix. Its first source stands on +x, and its rows run downward."""
    folder = track.folder / "views"
    folder.mkdir()
    size = f"{PIXELS * PIXEL_MM} {PIXELS * PIXEL_MM}"
    shape = ["-r", f"{PIXELS} {PIXELS}", "-z", size, "--sad", str(SOD_MM), "--sid", str(SDD_MM)]
    track.run(["plastimatch", "drr", "-G", "-a", str(VIEWS), "-N", str(360 / VIEWS), *shape, "-O", "views/"])
    for number in range(VIEWS):
        view = views[-number, ::-1]
        (folder / f"{number:04}.pfm").write_bytes(f"Pf\n{PIXELS} {PIXELS}\n-1\n".encode() + view.tobytes())


def beside_peers(track: Track) -> None:
    scan = simulate(track, VIEWS)
    views = track.read(scan)
    write_for_plastimatch(track, views)
    rtk.use_threads(track.threads)
    rtk.write_views(track.folder / "views.mha", views, PIXEL_MM)
    orbit = rtk.Orbit(SOD_MM, SDD_MM, [360 / VIEWS * n for n in range(VIEWS)], [0.0] * VIEWS)
    grid = ["-r", f"{SIDE} {SIDE} {SIDE}", "-z", " ".join([str(SIDE * VOXEL_MM)] * 3)]
    best = track.in_turns(
        {
            "tomoloop": lambda: track.reconstruct(settings(), scan).seconds,
            "plastimatch": lambda: track.run(["plastimatch", "fdk", "-I", "views", "-O", "p.mha", *grid]).seconds,
            "RTK": lambda: rtk.fdk(track.folder / "views.mha", orbit, SIDE, VOXEL_MM, track.folder / "r.mha"),
        }
    )
    ours = track.read("volume.h5")
    # plastimatch has a grey scale of its own, and takes the nearest pixel.
    theirs = np.rot90(rtk.read_image(track.folder / "p.mha"), 1, (1, 2))
    slope, offset = np.polyfit(theirs.ravel()[::7].astype(float), ours.ravel()[::7].astype(float), 1)
    differences = {
        "plastimatch": agreement("plastimatch", ours, (slope * theirs + offset).astype(np.float32), 0.15),
        "RTK": agreement("RTK", ours, rtk.read_volume(track.folder / "r.mha"), 0.02),
    }
    for peer, target in (("plastimatch", 20), ("RTK", 10)):
        work = f"FDK, {VIEWS} views of {PIXELS}² into {SIDE}³"
        track.duels.append(Duel(work, peer, best["tomoloop"], best[peer], target, differences[peer]))


def growth(track: Track) -> None:
    """Time and memory by the number of views and voxels."""
    for views, side in ((VIEWS, SIDE // 2), (VIEWS, SIDE), (VIEWS, 2 * SIDE), (2 * VIEWS, SIDE), (4 * VIEWS, SIDE)):
        scan = simulate(track, views)
        runs = [track.reconstruct(settings(views, side), scan) for _ in range(track.rounds)]
        track.figures.append(
            Figure(
                f"FDK from file to file, {views} views into {side}³",
                f"{min(run.seconds for run in runs):.2f} s, {max(run.peak_mib for run in runs):.0f} MiB",
                f"{1.15 * 4 * side**3 / 2**20 + 200:.0f} MiB",
            )
        )
