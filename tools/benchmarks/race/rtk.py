"""RTK's side. It turns about its y axis: its (x, y, z) is our (x, z, -y), and its gantry angle is our view angle."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import itk
import numpy as np

from .track import Image


@dataclass(frozen=True)
class Orbit:
    source_to_axis_mm: float
    source_to_detector_mm: float
    angles_deg: Sequence[float]
    table_mm: Sequence[float]
    curved: bool = False

    def geometry(self) -> Any:
        geometry = itk.RTK.ThreeDCircularProjectionGeometry.New()
        geometry.SetRadiusCylindricalDetector(self.source_to_detector_mm if self.curved else 0)
        for angle, z in zip(self.angles_deg, self.table_mm, strict=True):
            geometry.AddProjection(self.source_to_axis_mm, self.source_to_detector_mm, angle, 0.0, z, 0.0, 0.0, 0.0, z)
        return geometry


@dataclass(frozen=True)
class Poses:
    """As in /exchange/pose. A `radius_mm` of 0 is a flat detector."""

    numbers: Image
    radius_mm: float = 0

    def geometry(self) -> Any:
        geometry = itk.RTK.ThreeDCircularProjectionGeometry.New()
        geometry.SetRadiusCylindricalDetector(self.radius_mm)
        for pose in self.numbers.reshape(-1, 4, 3)[:, :, [0, 2, 1]] * [1, 1, -1]:
            axes = pose[2:] / np.linalg.norm(pose[2:], axis=1, keepdims=True)
            points = [itk.Point[itk.D, 3](list(point)) for point in pose[:2]]
            if not geometry.AddProjection(*points, *(itk.Vector[itk.D, 3](list(axis)) for axis in axes)):
                raise ValueError(f"RTK does not take the pose {pose}.")
        return geometry


def use_threads(count: int) -> None:
    itk.MultiThreaderBase.SetGlobalMaximumNumberOfThreads(count)
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(count)


def as_views(views: Image, pixel_mm: float) -> Any:
    image = itk.image_from_array(views)
    image.SetSpacing([pixel_mm, pixel_mm, 1])
    image.SetOrigin([-(views.shape[2] - 1) / 2 * pixel_mm, -(views.shape[1] - 1) / 2 * pixel_mm, 0])
    return image


def as_volume(volume: Image, voxel_mm: float, first_slice_mm: float) -> Any:
    image = itk.image_from_array(np.ascontiguousarray(volume[:, ::-1].transpose(1, 0, 2)))
    image.SetSpacing([voxel_mm] * 3)
    image.SetOrigin([-(volume.shape[2] - 1) / 2 * voxel_mm, first_slice_mm, -(volume.shape[1] - 1) / 2 * voxel_mm])
    return image


def write_views(path: Path, views: Image, pixel_mm: float) -> None:
    itk.imwrite(as_views(views, pixel_mm), str(path))


def read_image(path: Path) -> Image:
    return np.asarray(itk.array_from_image(itk.imread(str(path))), np.float32)


def read_volume(path: Path) -> Image:
    return read_image(path).transpose(1, 0, 2)[:, ::-1]


def fdk(scan: Path, orbit: Orbit, side: int, voxel_mm: float, output: Path) -> float:
    """The seconds from file to file, without those that Python takes to load RTK."""
    empty = as_volume(np.zeros((side,) * 3, np.float32), voxel_mm, -(side - 1) / 2 * voxel_mm)
    method = itk.RTK.FDKConeBeamReconstructionFilter[type(empty)].New()
    start = time.perf_counter()
    method.SetInput(0, empty)
    method.SetInput(1, itk.imread(str(scan)))
    method.SetGeometry(orbit.geometry())
    method.Update()
    itk.imwrite(method.GetOutput(), str(output))
    return time.perf_counter() - start


def joseph_forward(voxels: Any, geometry: Any, shape: tuple[int, ...], pixel_mm: float) -> Any:
    forward = itk.RTK.JosephForwardProjectionImageFilter[type(voxels), type(voxels)].New()
    forward.SetInput(0, as_views(np.zeros((len(geometry.GetGantryAngles()), *shape), np.float32), pixel_mm))
    forward.SetInput(1, voxels)
    forward.SetGeometry(geometry)
    return forward


def project(
    volume: Image, voxel_mm: float, first_slice_mm: float, poses: Poses, shape: tuple[int, ...], pixel_mm: float
) -> Image:
    forward = joseph_forward(as_volume(volume, voxel_mm, first_slice_mm), poses.geometry(), shape, pixel_mm)
    forward.Update()
    return np.asarray(itk.array_from_image(forward.GetOutput()), np.float32)


def joseph_pair(
    volume: Image, voxel_mm: float, first_slice_mm: float, path: Orbit | Poses, shape: tuple[int, int], pixel_mm: float
) -> tuple[float, Image]:
    """The seconds that one thread takes forward and back, and the views."""
    use_threads(1)
    voxels = as_volume(volume, voxel_mm, first_slice_mm)
    kind, geometry = type(voxels), path.geometry()
    forward = joseph_forward(voxels, geometry, shape, pixel_mm)
    back = itk.RTK.JosephBackProjectionImageFilter[kind, kind].New()
    back.SetInput(0, as_volume(np.zeros_like(volume), voxel_mm, first_slice_mm))
    back.SetInput(1, forward.GetOutput())
    back.SetGeometry(geometry)
    start = time.perf_counter()
    back.Update()
    return time.perf_counter() - start, itk.array_from_image(forward.GetOutput())
