"""A scanner with errors that the program is not told of, simulated from the coordinates in docs/scanner-file.md."""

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

    def integrals(self, balls=(), rods=(), samples=1):
        """Balls are x, y, z, radius, attenuation. Rods are endless and upright, and have no z."""
        offsets = [(0, 0)] if samples == 1 else [(-0.375, 0.125), (-0.125, -0.375), (0.125, 0.375), (0.375, -0.125)]
        lines = np.zeros((self.views, self.rows, self.columns), np.float32)
        for origin, direction in (np.float32(self.rays(offset)) for offset in offsets):
            level = np.hypot(direction[0], direction[1])
            for view, line in enumerate(lines):
                t = np.radians(view * self.step)
                for *centre, radius, per_mm in [*balls, *rods]:
                    du = np.float32(centre[0] * np.cos(t) + centre[1] * np.sin(t)) - origin[0]
                    dw = np.float32(centre[1] * np.cos(t) - centre[0] * np.sin(t)) - origin[1]
                    miss = ((du * direction[1] - dw * direction[0]) / level) ** 2
                    if len(centre) == 3:
                        dz = centre[2] - self.feed * view * abs(self.step) / 360 - origin[2]
                        miss += (dz * level - (du * direction[0] + dw * direction[1]) / level * direction[2]) ** 2
                    chord = 2 * np.sqrt(np.maximum(radius**2 - miss, 0)) / (1 if len(centre) == 3 else level)
                    line += per_mm * chord / len(offsets)
        return lines


def write_scan(path, integrals, photons=20000, spectrum=ONE_ENERGY, seed=1):
    """With photon noise, and without angles."""
    random = np.random.default_rng(seed)

    def detect(passing):
        mean = np.float32(photons * passing)
        return np.round(100 + mean + np.sqrt(mean + 4) * random.standard_normal(mean.shape, np.float32)).astype("u2")

    references = np.ones((32, *integrals.shape[1:]))
    with h5py.File(path, "w") as file:
        file["exchange/data"] = detect(sum(share * np.exp(-scale * integrals) for share, scale in spectrum))
        file["exchange/data_white"], file["exchange/data_dark"] = detect(references), detect(0 * references)
    return path
