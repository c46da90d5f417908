"""Reconstructs helical scans that RTK has simulated, and checks the position and value of each insert.

    pip install itk-rtk h5py
    python tools/benchmarks/rtk_helix.py [section.key=value ...]

RTK turns about its y axis. Its (x, y, z) is our (x, z, -y), a rotation, and its gantry angle is our view angle.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import itk
import numpy as np
from itk import RTK

PROGRAM = Path(__file__).parent.parent.parent / "build/bin/tomoloop"
COLUMNS, ROWS, PIXEL_MM, SOD_MM, SDD_MM, VOXEL_MM, WATER = 160, 16, 3.0, 500.0, 800.0, 3.0, 0.02
# Centre, half axes and added attenuation. The inserts wind round the axis, so a mirror image would miss them.
BODY = ((0, 0, 0), (95, 80, 70), WATER)
INSERTS = [
    ((45, 10, -22), (14,) * 3, WATER),
    ((-8, 42, 0), (14,) * 3, WATER / 2),
    ((-40, -25, 22), (14,) * 3, -WATER / 2),
]


def simulate(angles_deg, table_mm, curved):
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    geometry.SetRadiusCylindricalDetector(SDD_MM if curved else 0)
    for angle, z in zip(angles_deg, table_mm, strict=True):
        geometry.AddProjection(SOD_MM, SDD_MM, angle, 0.0, z, 0.0, 0.0, 0.0, z)
    views = itk.image_from_array(np.zeros((len(angles_deg), ROWS, COLUMNS), np.float32))
    views.SetSpacing([PIXEL_MM, PIXEL_MM, 1])
    views.SetOrigin([-(COLUMNS - 1) / 2 * PIXEL_MM, -(ROWS - 1) / 2 * PIXEL_MM, 0])
    for (x, y, z), (a, b, c), density in [BODY, *INSERTS]:
        views = RTK.ray_ellipsoid_intersection_image_filter(
            views, geometry=geometry, center=[x, z, -y], axis=[a, c, b], density=density
        )
    return itk.array_from_image(views)


def reconstruct(folder, step_deg, feed_mm, shape):
    """The volume, and the x, y and z of its voxels."""
    turns = np.arange(round(180 / abs(feed_mm) * 360 / abs(step_deg))) * abs(step_deg) / 360
    angles_deg, table_mm = 20 + 360 * turns * np.sign(step_deg), feed_mm * turns - 90 * np.sign(feed_mm)
    with h5py.File(folder / "scan.h5", "w") as file:
        file["exchange/data"] = simulate(angles_deg, table_mm, shape == "curved")
    settings = [
        *[f"detector.pixel_width_mm={PIXEL_MM}", f"detector.shape={shape}", "detector.signal=line-integral"],
        *["geometry.beam=cone", f"geometry.source_to_axis_mm={SOD_MM}", f"geometry.source_to_detector_mm={SDD_MM}"],
        *["trajectory.start_deg=20", f"trajectory.step_deg={step_deg}", f"trajectory.start_z_mm={table_mm[0]}"],
        *[f"trajectory.feed_mm_per_turn={feed_mm}", "volume.nx=72", f"volume.voxel_mm={VOXEL_MM}"],
        *[f"volume.slice_mm={VOXEL_MM}", *sys.argv[1:]],
    ]
    command = [
        PROGRAM,
        "recon",
        "scan.h5",
        "-o",
        "volume.h5",
        "--overwrite",
        *(f"--set={setting}" for setting in settings),
    ]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    with h5py.File(folder / "volume.h5") as file:
        volume, attributes = file["exchange/data"][()], dict(file["exchange/data"].attrs)
    k, j, i = np.indices(volume.shape)
    z = attributes["first_slice_mm"] + k * attributes["slice_mm"]
    return volume, np.stack([(i - 35.5) * VOXEL_MM, (j - 35.5) * VOXEL_MM, z], -1)


def errors_of(volume, places):
    """For each insert, its centroid's error in mm and its value's in % of water."""
    for center, (radius, _, _), density in INSERTS:
        distance = np.linalg.norm(places - center, axis=-1)
        excess = (volume - WATER) * (distance < radius + 2 * VOXEL_MM)
        centroid = np.tensordot(excess, places, 3) / excess.sum()
        value = volume[distance < radius - 2 * VOXEL_MM].mean()
        yield np.linalg.norm(centroid - center), 100 * abs(value - WATER - density) / WATER


def main():
    passed = True
    for scan in [(1.5, 30, "flat"), (-1.5, 42, "flat"), (1.5, -30, "curved"), (-1.5, -42, "curved")]:
        with tempfile.TemporaryDirectory() as folder:
            position_mm, value_percent = np.max(list(errors_of(*reconstruct(Path(folder), *scan))), axis=0)
        print(f"step, feed and detector {scan}: off by {position_mm:.3f} mm and {value_percent:.2f}% of water")
        passed &= position_mm <= VOXEL_MM / 10 and value_percent <= 2.5
    sys.exit(0 if passed else "FAILED: the limits are a tenth of a voxel and 2.5%")


if __name__ == "__main__":
    main()
