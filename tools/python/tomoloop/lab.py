"""What the commands recon, calibrate and simulate do, on arrays.

Frames are [frame, row, column], of any real type and any strides. Memory maps and HDF5 datasets are read a frame at a
time. `scanner` is a preset's name, a file or TOML text, and `settings` override its keys. `progress` is a function of
the share that is done, or whether to draw a bar; by default there is one on a terminal.
"""

import json
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _library as lib
from ._job import Job, Progress
from ._pixels import PIXEL_TYPES
from .engine import object_from
from .slices import Object

FLAWS: tuple[str, ...] = ("noise", "uneven_gain", "drift", "hot_pixels", "unsteady", "stops")
FLAWS += ("spectrum", "bow_tie", "partial_volume", "scatter", "hide_errors")  # in the order of their bits in lab.h


def _no_voxels() -> NDArray[np.float32]:
    return np.zeros((0, 0, 0), np.float32)


@dataclass(eq=False)
class Reconstruction:
    volume: NDArray[np.float32] = field(default_factory=_no_voxels)  # [z, y, x]
    report: dict[str, Any] = field(default_factory=dict)  # the scan event
    z_mm: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))  # of each slice
    voxel_mm: float = 0
    scanner: str = ""  # TOML, with every setting that shaped the slices
    objects: list[Object] = field(default_factory=list)


class BadScanError(RuntimeError):
    """The scan's verdict is `bad`, so its slices must not be used. `result` has them, and the report."""

    result: Reconstruction


@dataclass(frozen=True, eq=False)
class Calibration:
    report: dict[str, Any]  # as `calibrate --json` prints it
    html: str

    @property
    def settings(self) -> dict[str, str]:
        """The keys that it has found, for `reconstruct`. Raises ScannerError unless it has passed."""
        if self.report["verdict"] != "pass":
            raise lib.ScannerError(" ".join(self.report["faults"]))
        return dict(self.report["keys"])


@dataclass(frozen=True, eq=False)
class Simulation:
    projections: NDArray[Any]
    flats: NDArray[Any] | None
    darks: NDArray[Any] | None
    angles_deg: NDArray[np.float64]
    z_mm: NDArray[np.float64]
    monitor: NDArray[np.float64]
    truth: NDArray[np.float32] | None  # the phantom's mean in each voxel


class _Slices:
    """Gathers a call's slices into one array."""

    def __init__(self, job: Job, is_wanted: bool = True) -> None:
        self.result = Reconstruction()
        self.views = 0
        self.frame_shape = (0, 0)
        self._is_wanted = is_wanted
        job.on(job.struct, on_layout=self._make_room)
        if is_wanted:
            job.on(job.options, on_slice=self._add)

    def _make_room(self, pointer: Any) -> None:
        layout, result = pointer.contents, self.result
        result.volume = np.zeros((layout.nz * self._is_wanted, layout.ny, layout.nx), np.float32)
        result.z_mm, result.voxel_mm = np.zeros(layout.nz), layout.voxel_mm
        result.scanner, self.views = layout.scanner.decode(errors="replace"), layout.views
        self.frame_shape = (layout.rows, layout.columns)

    def _add(self, pointer: Any) -> None:
        one, result = pointer.contents, self.result
        if one.index >= len(result.volume):  # a table that ran on further than planned
            result.volume = np.pad(result.volume, ((0, one.index + 16 - len(result.volume)), (0, 0), (0, 0)))
            result.z_mm = np.resize(result.z_mm, len(result.volume))
        result.volume[one.index], result.z_mm[one.index] = lib.borrowed(one.pixels, (one.ny, one.nx)), one.z_mm


def reconstruct(
    projections: ArrayLike,
    flats: ArrayLike | None = None,
    darks: ArrayLike | None = None,
    angles_deg: ArrayLike | None = None,
    scanner: lib.Scanner = None,
    settings: lib.Settings = None,
    *,
    z_mm: ArrayLike | None = None,
    monitor: ArrayLike | None = None,
    poses: ArrayLike | None = None,
    progress: Progress = None,
) -> Reconstruction:
    """Gives the slices that `tomoloop recon` would. Each finding is a warning, and a bad scan raises BadScanError."""
    job = Job(scanner, settings)
    job.take_frames(projections, flats, darks)
    job.take_lists(angles_deg=angles_deg, z_mm=z_mm, monitor=monitor, poses=poses)
    result = _Slices(job).result
    job.on(
        job.options,
        on_scan=lambda report: result.report.update(json.loads(report.contents.json)),
        on_object=lambda one: result.objects.append(object_from(one.contents)),
    )
    job.run("reconstruct", progress=progress)
    result.volume, result.z_mm = result.volume[: result.report["slices"]], result.z_mm[: result.report["slices"]]
    if "error" in result.report:
        raise lib.LibraryError(result.report["error"])
    texts = [finding["text"] for finding in result.report["findings"]]
    if result.report["verdict"] == "bad":
        error = BadScanError(" ".join(texts))
        error.result = result
        raise error
    for text in texts:
        warnings.warn(text, stacklevel=2)
    return result


def calibrate(
    routine: str,
    projections: ArrayLike,
    flats: ArrayLike | None = None,
    darks: ArrayLike | None = None,
    angles_deg: ArrayLike | None = None,
    scanner: lib.Scanner = None,
    settings: lib.Settings = None,
    *,
    z_mm: ArrayLike | None = None,
    size_mm: float = 0,
    on_detector: bool = False,
    apply: bool = False,
    confirm: bool = False,
) -> Calibration:
    """Runs a service routine. `size_mm` is a cylinder's diameter, or the distance from bead to bead."""
    job = Job(scanner, settings)
    job.take_frames(projections, flats, darks)
    job.take_lists(angles_deg=angles_deg, z_mm=z_mm)
    job.run("calibrate", routine.encode(), size_mm, apply | confirm << 1 | on_detector << 2)
    report = json.loads(job.notes[0])
    return Calibration(report, report.pop("page"))


def simulate(
    phantom: str,
    scanner: lib.Scanner = None,
    settings: lib.Settings = None,
    *,
    flaws: Iterable[str] = (),
    seed: int = 1,
    bags: int = 0,
    truth: bool = False,
    progress: Progress = None,
) -> Simulation:
    """Scans a phantom. `flaws` are names of the command's flags, such as "noise"."""
    names = {name.replace("-", "_") for name in ([flaws] if isinstance(flaws, str) else flaws)}
    if unknown := names - set(FLAWS):
        raise ValueError(f"{', '.join(sorted(unknown))}: no such flaw. Choose from: {', '.join(FLAWS)}.")
    job = Job(scanner, settings)
    slices = _Slices(job, truth)
    references: dict[int, list[NDArray[Any]]] = {lib.FLAT: [], lib.DARK: []}
    views: list[NDArray[Any]] = []
    poses: list[tuple[float, float, float]] = []
    dtypes = {number: dtype for dtype, number in PIXEL_TYPES.items()}

    def take(pointer: Any, address: int) -> None:
        rows = pointer.contents
        frame = lib.borrowed(address, slices.frame_shape, dtypes[rows.pixel_type])
        if rows.kind != lib.PROJECTION:
            references[rows.kind].append(frame.copy())
            return
        if not views:
            views.append(np.empty((slices.views, *frame.shape), frame.dtype))
        views[0][rows.frame] = frame
        poses.append((rows.angle_deg, rows.z_mm, rows.monitor))

    job.on(job.struct, on_frame=take)
    job.run("simulate", phantom.encode(), sum(1 << FLAWS.index(name) for name in names), seed, bags, progress=progress)
    flats, darks = (np.stack(frames) if frames else None for frames in references.values())
    angles_deg, z_mm, monitor = np.transpose(poses)
    return Simulation(views[0], flats, darks, angles_deg, z_mm, monitor, slices.result.volume if truth else None)
