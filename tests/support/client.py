"""A detector and a viewer, written from docs/protocol.md alone, and a scan whose truth is known."""

import json
import math
import struct

import numpy as np

BEGIN, DARK, FLAT, PROJECTION, END, ABORT, POSE = range(1, 8)
PIXEL = {"uint8": 1, "uint16": 2, "uint32": 3, "float32": 4}
NAN = math.nan
HALF_TURN = range(0, 180, 2)

SMALL = ["detector.columns=64", "detector.rows=6", "trajectory.step_deg=2", "trajectory.views=90"]
HELIX = [
    *["detector.columns=90", "detector.rows=16", "detector.pixel_width_mm=4", "geometry.beam=cone"],
    *["geometry.source_to_axis_mm=600", "geometry.source_to_detector_mm=900", "trajectory.step_deg=3"],
    *["trajectory.feed_mm_per_turn=50", "volume.nx=40", "volume.voxel_mm=6"],
]
CONVEYOR = [
    *["-c", "conveyor", "detector.columns=180", "detector.rows=14", "detector.pixel_width_mm=8"],
    *["trajectory.step_deg=1.44", "volume.nx=80", "volume.ny=56", "volume.voxel_mm=8", "volume.slice_mm=8"],
    "correction.metal.enabled=false",
]


def message(kind, frame=0, rows=None, scan=1, first_row=0, angle=NAN, z=NAN):
    pixel, (count, columns) = (0, (0, 0)) if rows is None else (PIXEL[rows.dtype.name], rows.shape)
    fields = (b"TOMO", 1, kind, pixel, 0, scan, columns, frame, first_row, count, angle, z, 0, NAN, 0)
    header = struct.pack("<4sBBBBIIQIIddQfI", *fields)
    return [header] if rows is None else [header, rows.tobytes()]


def disc_counts(angles_deg=HALF_TURN, dtype=np.uint16, flat=40000, dark=0):
    """SMALL's view of a disc of 0.02 per mm, 9 mm in radius, at x = 12, y = -7, in the upper three rows."""
    t = np.radians(np.array(angles_deg, float))[:, None]
    offset = np.arange(64) - 31.5 - (12 * np.cos(t) - 7 * np.sin(t))
    lines = np.zeros((len(t), 6, 64))
    lines[:, 3:] = 0.04 * np.sqrt(np.maximum(81 - offset**2, 0))[:, None]
    return np.round(dark + (flat - dark) * np.exp(-lines)).astype(dtype)


def assert_is_the_disc(volume):
    y, x = np.mgrid[:64, :64] - 31.5
    distance = np.hypot(x - 12, y + 7)
    assert volume.shape == (6, 64, 64)
    assert volume.dtype == np.float32
    assert abs(volume[3:, distance < 6].mean() - 0.02) < 2e-4
    assert abs(volume[3:, (distance > 12) & (np.hypot(x, y) < 30)]).mean() < 5e-4
    assert abs(volume[:3]).max() < 1e-4


def ball_counts(views, centre, radius, feed=50):
    """HELIX's views of a ball of 0.02 per mm."""
    u, v = np.meshgrid(4 * (np.arange(90) - 44.5), 4 * (np.arange(16) - 7.5))
    for view in range(views):
        t = np.radians(3 * view)
        eu, ew, ez = np.array([[np.cos(t), np.sin(t), 0], [-np.sin(t), np.cos(t), 0], [0, 0, 1]])
        rays = 900 * ew + u[..., None] * eu + v[..., None] * ez
        to_centre = np.array(centre) + 600 * ew - feed * view / 120 * ez
        misses = np.linalg.norm(np.cross(rays, to_centre), axis=2) / np.linalg.norm(rays, axis=2)
        yield np.round(40000 * np.exp(-0.04 * np.sqrt(np.maximum(radius**2 - misses**2, 0)))).astype(np.uint16)


def scan_messages(counts, scan=1, flat=40000, poses=None):
    yield message(BEGIN, scan=scan)
    yield message(FLAT, 0, np.full_like(counts[0], flat), scan)
    for view, frame in enumerate(counts):
        if poses is not None:
            yield [*message(POSE, view, scan=scan), np.asarray(poses[view], "<f8").tobytes()]
        yield message(PROJECTION, view, frame, scan)
    yield message(END, len(counts), scan=scan)


def send_all(socket, messages):
    for parts in messages:
        socket.send_multipart(parts)


def receive_scan(socket):
    """The final slices' headers, the volume, and the scan's event."""
    headers, slices = [], []
    while True:
        topic, header, *pixels = socket.recv_multipart()
        header = json.loads(header)
        if topic == b"event":
            return headers, np.array(slices), header
        if topic == b"slice":
            headers.append(header)
            slices.append(np.frombuffer(pixels[0], "<f4").reshape(header["shape"]))
