"""Poses, and exact line integrals for any of them, from the coordinates in docs/geometry.md."""

from dataclasses import dataclass

import h5py
import numpy as np

WATER = 0.02

# Ellipsoids in a unit ball: the middle, the half axes, and the attenuation in units of water.
BODY = [
    ((0, 0, 0), (0.9, 0.75, 0.9), 1),
    ((0.4, 0.15, 0.2), (0.25, 0.25, 0.3), 1),
    ((-0.35, 0.2, -0.25), (0.22, 0.3, 0.3), -0.7),
    ((-0.05, -0.4, 0.3), (0.3, 0.17, 0.25), 0.4),
]


def scaled(phantom, radius_mm, half_height_mm, middle_mm=0):
    size = np.array([radius_mm, radius_mm, half_height_mm])
    return [(size * at + [0, 0, middle_mm], size * half, WATER * value) for at, half, value in phantom]


def turned(axis, degrees):
    """Matrices that turn about x, y or z, as [..., 3, 3]."""
    angle = np.radians(np.asarray(degrees, float))
    a, b = [(1, 2), (2, 0), (0, 1)]["xyz".index(axis)]
    matrix = np.zeros((*angle.shape, 3, 3)) + np.eye(3)
    matrix[..., a, a] = matrix[..., b, b] = np.cos(angle)
    matrix[..., b, a], matrix[..., a, b] = np.sin(angle), -np.sin(angle)
    return matrix


def apply(matrices, poses):
    return poses @ np.swapaxes(matrices, -1, -2)


@dataclass
class Gantry:
    """Its poses are [view, 4, 3]: the source, the detector's middle, and the steps along a row and a column."""

    beam: str = "cone"
    columns: int = 96
    rows: int = 48
    pixel: float = 1.5
    to_axis: float = 400
    to_detector: float = 600
    views: int = 180
    step: float = 2
    feed: float = 0
    curved: bool = False

    def settings(self):
        keys = {"detector.columns": self.columns, "detector.rows": self.rows, "detector.pixel_width_mm": self.pixel}
        keys |= {"detector.shape": "curved" if self.curved else "flat", "detector.signal": "line-integral"}
        keys |= {"geometry.beam": self.beam, "trajectory.step_deg": self.step, "trajectory.views": self.views}
        keys |= {"geometry.source_to_axis_mm": self.to_axis, "geometry.source_to_detector_mm": self.to_detector}
        return [f"{key}={value}" for key, value in (keys | {"trajectory.feed_mm_per_turn": self.feed}).items()]

    @property
    def angles(self):
        return self.step * np.arange(self.views)

    def poses(self, slant=0, tip=0, lean=0, tilt=0, spot=(0, 0), shift=(0, 0, 0)):
        """`spot` and `shift` are along the gantry's own axes, and may have a value for each view."""
        at_zero = np.zeros((self.views, 4, 3))
        at_zero[:, 0, 1] = 1 if self.beam == "parallel" else -self.to_axis
        at_zero[:, 0, ::2] += spot
        at_zero[:, 1, 1] = self.to_detector - self.to_axis
        at_zero[:, 2:] = self.pixel * (turned("z", slant) @ turned("x", -tip)).T[::2]
        poses = apply(turned("x", lean), at_zero)
        points = slice(self.beam == "parallel", 2)
        poses[:, points] += np.reshape(shift, (-1, 1, 3))
        poses = apply(turned("x", tilt), apply(turned("z", self.angles), poses))
        poses[:, points, 2] += (self.feed * np.abs(self.angles) / 360)[:, None]
        return poses

    def integrals(self, phantom, poses, samples=1):
        """The mean of `samples` squared rays in each pixel."""
        offsets = (np.arange(samples) + 0.5) / samples - 0.5
        u = (np.arange(self.columns)[:, None] - (self.columns - 1) / 2 + offsets).ravel()[None, :, None]
        v = (np.arange(self.rows)[:, None] - (self.rows - 1) / 2 + offsets).ravel()[:, None, None]
        views = np.zeros((len(poses), self.rows, self.columns), np.float32)
        for view, (source, middle, column, row) in zip(views, poses, strict=True):
            point = middle + u * column + v * row
            if self.curved:
                normal = np.cross(row, column) / np.linalg.norm(row)
                bend = self.pixel / self.to_detector
                point = middle + (np.sin(u * bend) * column + (np.cos(u * bend) - 1) * normal) / bend + v * row
            way = source + 0 * point if self.beam == "parallel" else (point - source) * [1, 1, self.beam == "cone"]
            way /= np.sqrt((way * way).sum(-1, keepdims=True))
            point, way = np.moveaxis(point, -1, 0).copy(), np.moveaxis(way, -1, 0).copy()
            for at, half, value in phantom:
                p, d = (
                    (point - np.reshape(at, (3, 1, 1))) / np.reshape(half, (3, 1, 1)),
                    way / np.reshape(half, (3, 1, 1)),
                )
                a, b = (d * d).sum(0), (p * d).sum(0)
                chords = 2 * np.sqrt(np.maximum(b * b - a * ((p * p).sum(0) - 1), 0)) / a
                view += value * chords.reshape(self.rows, samples, self.columns, samples).mean((1, 3))
        return views


def write_posed(path, integrals, poses=None):
    with h5py.File(path, "w") as file:
        file["exchange/data"] = integrals
        if poses is not None:
            file["exchange/pose"] = np.reshape(poses, (-1, 12))
    return path


def errors(volume, phantom, z_mm, voxel_mm, margin_mm=None):
    """The RMS error in % of water, inside the body and away from edges: of all slices, and of the worst."""
    across = [(np.arange(count) - (count - 1) / 2) * voxel_mm for count in volume.shape[1:]]
    grid = np.stack(np.meshgrid(z_mm, *across, indexing="ij")[::-1], -1)
    truth, clear = np.zeros(volume.shape), np.ones(volume.shape, bool)
    for at, half, value in phantom:
        unit = (grid - at) / half
        radius = np.linalg.norm(unit, axis=-1)
        truth += value * (radius < 1)
        clear &= np.abs(radius - 1) * radius >= (margin_mm or 2.5 * voxel_mm) * np.linalg.norm(unit / half, axis=-1)
    clear &= truth != 0
    squares, counts = (np.where(clear, volume - truth, 0) ** 2).sum((1, 2)), clear.sum((1, 2))
    by_slice = squares[counts >= 100] / counts[counts >= 100]
    return 100 / WATER * np.sqrt([squares.sum() / counts.sum(), by_slice.max()])


@dataclass
class Slices:
    volume: np.ndarray
    z_mm: np.ndarray
    voxel_mm: float
    is_free: bool
    event: dict
    log: str

    @property
    def codes(self):
        return [finding["code"] for finding in self.event["findings"]]

    def errors(self, phantom):
        found = errors(self.volume, phantom, self.z_mm, self.voxel_mm)
        print("Errors in % of water:", found)
        return found


def read_slices(path, done):
    """What a run of `recon` has written."""
    with h5py.File(path) as file:
        data = file["exchange/data"]
        z_mm = data.attrs["first_slice_mm"] + data.attrs["slice_mm"] * np.arange(len(data))
        is_free = 'poses = "free"' in data.attrs["scanner"]
        return Slices(data[()], z_mm, data.attrs["voxel_mm"], is_free, done.events[0], done.stderr)


def mtf50(slices, x_mm, y_mm, radius_mm):
    """In cycles per mm, from the edge of an upright cylinder, in the mean of the slices."""
    image = slices.volume.mean(0)
    y, x = (np.indices(image.shape) - (len(image) - 1) / 2) * slices.voxel_mm
    step = slices.voxel_mm / 4
    bins = np.round((np.hypot(x - x_mm, y - y_mm) - radius_mm) / step).astype(int) + 24
    near = (bins >= 0) & (bins <= 48)
    edge = np.bincount(bins[near], image[near]) / np.bincount(bins[near])
    spectrum = np.abs(np.fft.rfft(np.diff(edge), 1024))
    below = np.argmax(spectrum < spectrum[0] / 2)
    return (below - (spectrum[0] / 2 - spectrum[below]) / (spectrum[below - 1] - spectrum[below])) / 1024 / step
