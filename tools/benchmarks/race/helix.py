"""A SIRT pass on `baggage`, beside RTK's Joseph pair on the same rays."""

import multiprocessing
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from . import rtk
from .track import Duel, Image, Track, agreement

TURN, FEED_MM, PIXEL_MM, VOXEL_MM, SOD_MM, SDD_MM = 1000, 120.0, 2.0, 2.0, 900.0, 1500.0
THINNING = 10  # RTK gets every tenth view of the middle turn, and its time counts ten times


def beside_peers(track: Track) -> None:
    """The images agree if RTK's views of tomoloop's volume are the views that it was made from."""
    settings = f"detector.signal=line-integral trajectory.views={3 * TURN} trajectory.start_z_mm=0"
    track.tomoloop("simulate", settings, "-c", "baggage", "--phantom", "ellipsoids", "-o", "helix.h5")
    track.reconstruct(settings, "helix.h5", "-c", "baggage")
    with h5py.File(track.folder / "volume.h5") as file:
        first_slice_mm = float(file["exchange/data"].attrs["first_slice_mm"])
    volume, views = track.read("volume.h5"), track.read("helix.h5")
    shares = np.array_split(np.arange(TURN, 2 * TURN, THINNING), track.threads)
    orbits = [rtk.Orbit(SOD_MM, SDD_MM, list(360 * n / TURN), list(FEED_MM * n / TURN), True) for n in shares]
    jobs = [(volume, VOXEL_MM, first_slice_mm, orbit, views.shape[1:], PIXEL_MM) for orbit in orbits]
    seconds, projected = joseph_in_turns(track, "sirt_pass", jobs)
    difference = agreement("RTK", views[np.concatenate(shares)], projected, 0.02)
    track.duels.append(Duel("A SIRT pass over a turn of `baggage`", "RTK", *seconds, 30, difference))


def joseph_in_turns(track: Track, name: str, jobs: Sequence[Any]) -> tuple[tuple[float, float], Image]:
    """The seconds of one of our benchmarks and of RTK's pair, and RTK's views."""
    projected: list[Image] = []
    # Its way back has one thread, so each core gets views of its own.
    with multiprocessing.get_context("spawn").Pool(track.threads) as pool:

        def run_rtk() -> float:
            results = pool.starmap(rtk.joseph_pair, jobs, 1)
            projected[:] = [images for _, images in results]
            return THINNING * max(seconds for seconds, _ in results)

        best = track.in_turns({"tomoloop": lambda: track.bench(name)[name]["value"], "RTK": run_rtk})
    return (best["tomoloop"], best["RTK"]), np.concatenate(projected)
