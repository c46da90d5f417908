"""Times the filters beside SciPy's and OpenCV's, and `calibrate axis` beside reconstruction.

apt install python3-opencv
PYTHONPATH=tests /usr/bin/python3 tools/benchmarks/corrections.py
"""

import json
import os
import subprocess
import tempfile
import time

import cv2
import numpy as np
from conftest import DATA, command_line
from scipy import ndimage


def best_seconds(work, runs):
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def tomoloop(*words):
    return subprocess.run(command_line(words), capture_output=True, text=True, check=True).stdout


def filters():
    image = np.random.default_rng(1).random((360, 1400), np.float32)
    edge = cv2.BORDER_REPLICATE
    peers = {
        "box": {
            "scipy": lambda: ndimage.uniform_filter(image, 61),
            "opencv": lambda: cv2.blur(image, (61, 61), borderType=edge),
        },
        "gaussian": {
            "scipy": lambda: ndimage.gaussian_filter(image, 10, radius=30),
            "opencv": lambda: cv2.GaussianBlur(image, (61, 61), 10, borderType=edge),
        },
        # OpenCV has no median of floats at this radius, SciPy no bilateral filter, and OpenCV's is not separable.
        "median": {"scipy": lambda: ndimage.median_filter(ndimage.median_filter(image, (1, 61)), (61, 1))},
        "bilateral": {"opencv": lambda: cv2.bilateralFilter(image, 61, 0.2, 10, borderType=edge)},
    }
    for name, theirs in peers.items():
        ours = json.loads(tomoloop("bench", "--only", f"{name}_filter", "runtime.backend=cpu"))["value"]
        times = {
            peer: round(1000 * best_seconds(work, 3 if len(theirs) == 1 else 30), 2) for peer, work in theirs.items()
        }
        print(json.dumps({"filter": name, "ms": ours, **times}))


def axis():
    scans = {preset: (f"{preset}.h5", "-c", preset) for preset in ("parallel", "micro-ct")}
    for preset in scans:
        tomoloop("simulate", "-c", preset, "--phantom", "bag", "--noise", "-o", f"{preset}.h5")
    for folder, scan in [("tooth", "tooth.h5"), ("neutron-rods", "rods.h5"), ("lattice-cylinder", "*.png")]:
        if (DATA / folder).is_dir():
            scans[folder] = (DATA / folder / scan, "-c", DATA / folder / "scanner.toml")
    for name, words in scans.items():
        slices = {"tooth": 2, "neutron-rods": 24}.get(name, 32)
        ours = best_seconds(lambda words=words: tomoloop("calibrate", "axis", *words), 2)
        once = best_seconds(
            lambda words=words, slices=slices: tomoloop(
                "recon", *words, f"volume.nz={slices}", "-o", "out.tif", "--overwrite"
            ),
            2,
        )
        print(json.dumps({"scan": name, "axis_seconds": round(ours, 2), "recon_seconds": round(once, 2)}))


with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    filters()
    axis()
