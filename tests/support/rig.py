"""A scanner with errors that the program is not told of, simulated from the coordinates in docs/geometry.md."""

from dataclasses import dataclass

import h5py
import numpy as np

# Shares of a spectrum, and water's attenuation in each over its nominal one.
ONE_ENERGY = [(1, 1)]
WIDE_SPECTRUM = [(0.3, 1.7), (0.4, 1.05), (0.3, 0.8)]


@dataclass
class Rig:
    beam: str = "cone"
    columns: int = 160
    rows: int = 64
    pixel: float = 1
    to_axis: float = 300
    to_detector: float = 450
    axis: float | None = None
    centre: float | None = None
    tilt: float = 0
    yaw: float = 0
    step: float = 2
    views: int = 180
    feed: float = 0
    curved: bool = False

    def settings(self):
        """Its scanner file, without the axis, the centre row and the tilt."""
        keys = {"detector.pixel_width_mm": self.pixel, "detector.shape": "curved" if self.curved else "flat"}
        keys |= {"geometry.beam": self.beam, "trajectory.step_deg": self.step, "trajectory.feed_mm_per_turn": self.feed}
        keys |= {"geometry.source_to_axis_mm": self.to_axis, "geometry.source_to_detector_mm": self.to_detector}
        return [f"{key}={value}" for key, value in keys.items()]

    def rays(self, offset):
        """Origins and directions along eu, ew and ez, for a point at `offset` within each pixel."""
        row, column = np.mgrid[: self.rows, : self.columns]
        u0 = self.pixel * (column + offset[0] - ((self.columns - 1) / 2 if self.axis is None else self.axis))
        v0 = self.pixel * (row + offset[1] - ((self.rows - 1) / 2 if self.centre is None else self.centre))
        tilt, yaw, zero = np.radians(self.tilt), np.radians(self.yaw), 0 * u0
        u, v = u0 * np.cos(tilt) - v0 * np.sin(tilt), u0 * np.sin(tilt) + v0 * np.cos(tilt)
        if self.beam == "parallel":
            return np.array([u, zero, v]), np.array([zero, zero + 1, zero])
        side, depth = u * np.cos(yaw), self.to_detector + u * np.sin(yaw)
        if self.curved:
            side, depth = self.to_detector * np.array([np.sin(u / self.to_detector), np.cos(u / self.to_detector)])
        cone = self.beam == "cone"
        direction = np.array([side, depth, v * cone])
        return np.array([zero, zero - self.to_axis, v * (not cone)]), direction / np.linalg.norm(direction, axis=0)

    def integrals(self, balls=(), rods=(), samples=1, slabs=(), length=None):
        """Balls are x, y, z, radius, attenuation. Rods are upright and have no z: they are endless, or span `length`.
        Slabs are endless, and are x, y, half width, half thickness, attenuation."""
        offsets = [(0, 0)] if samples == 1 else [(-0.375, 0.125), (-0.125, -0.375), (0.125, 0.375), (0.375, -0.125)]
        lines = np.zeros((self.views, self.rows, self.columns), np.float32)
        for origin, direction in (np.float32(self.rays(offset)) for offset in offsets):
            level = np.hypot(direction[0], direction[1])
            for first in range(0, self.views, 16):
                views = np.arange(first, min(first + 16, self.views), dtype=np.float32)[:, None, None]
                cos, sin = np.cos(np.radians(views * self.step)), np.sin(np.radians(views * self.step))
                height = origin[2] + self.feed * views * abs(self.step) / 360
                line = lines[first : first + 16]
                for *centre, radius, per_mm in [*balls, *rods]:
                    du = centre[0] * cos + centre[1] * sin - origin[0]
                    dw = centre[1] * cos - centre[0] * sin - origin[1]
                    miss = ((du * direction[1] - dw * direction[0]) / level) ** 2
                    along = (du * direction[0] + dw * direction[1]) / level
                    if len(centre) == 3:
                        miss += ((centre[2] - height) * level - along * direction[2]) ** 2
                    chord = 2 * np.sqrt(np.maximum(radius**2 - miss, 0)) / (1 if len(centre) == 3 else level)
                    if len(centre) == 2 and length:
                        z = height + along / level * direction[2]
                        chord *= (z > length[0]) & (z < length[1])
                    line += per_mm * chord / len(offsets)
                for x, y, half_x, half_y, per_mm in slabs:
                    ends = []
                    for middle, half, (a, b) in ((x, half_x, (cos, -sin)), (y, half_y, (sin, cos))):
                        start, step = a * origin[0] + b * origin[1] - middle, a * direction[0] + b * direction[1] + 1e-9
                        ends.append((-start / step - half / abs(step), -start / step + half / abs(step)))
                    chord = np.minimum(ends[0][1], ends[1][1]) - np.maximum(ends[0][0], ends[1][0])
                    line += per_mm * np.maximum(chord, 0) / len(offsets)
        return lines


def write_scan(path, integrals, photons=20000, spectrum=ONE_ENERGY, seed=1):
    """With photon noise, and without angles."""
    passing = sum(share * np.exp(-scale * integrals) for share, scale in spectrum)
    return write_counts(path, photons * passing, np.full(integrals.shape[1:], photons), np.random.default_rng(seed))


def write_counts(path, views, flat, random, references=32):
    """Adds noise and a dark level to the photons. Without a flat, the scan has no darks either."""

    def detect(mean):
        mean = np.float32(mean)
        noisy = np.round(mean + np.sqrt(mean + 4) * random.standard_normal(mean.shape, np.float32))
        return np.clip(noisy + (0 if flat is None else 100), 0, 65535).astype("u2")

    with h5py.File(path, "w") as file:
        file["exchange/data"] = detect(views)
        if flat is not None:
            flats = np.broadcast_to(flat, (references, *flat.shape))
            file["exchange/data_white"], file["exchange/data_dark"] = detect(flats), detect(0 * flats)
    return path
