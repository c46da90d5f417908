"""Time and peak memory of a live, recorded scan and of its replay, at ten times the length over those at the usual."""

import json
import os
import subprocess
import tempfile
import time

from conftest import FREE_PORTS, command_line

COARSE = ["detector.columns=180", "detector.rows=14", "detector.pixel_width_mm=8", "trajectory.step_deg=1.44"]
HELIX = ["-c", "baggage", *COARSE, "volume.nx=64", "volume.voxel_mm=8", "volume.slice_mm=8"]
CIRCLE = ["-c", "parallel", "detector.rows=16"]
SCANS = {
    "helix": lambda times: [*HELIX, f"trajectory.views={1250 * times}"],
    "circle": lambda times: [*CIRCLE, f"trajectory.views={720 * times}", f"trajectory.step_deg={0.25 / times}"],
}


def measure(folder, words, feed=None):
    process = subprocess.Popen(command_line(words), cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    rows = json.loads(process.stdout.readline())["rows"] if feed else None
    start = time.perf_counter()
    if feed:
        subprocess.run(command_line(["send", feed, "--to", rows]), cwd=folder, capture_output=True, check=True)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss


for name, scanner in SCANS.items():
    figures = {}
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            simulate = ["simulate", *scanner(times), "--phantom", "rod", "-o", "scan.h5"]
            subprocess.run(command_line(simulate), cwd=folder, capture_output=True, check=True)
            serve = ["serve", *scanner(times), *FREE_PORTS, "--scans", 1, "--record", "a.rec", "-o", "live.h5"]
            figures["serve", times] = measure(folder, serve, "scan.h5")
            figures["recon", times] = measure(folder, ["recon", "a.rec", "-o", "again.h5"])
    for command in ("serve", "recon"):
        seconds, memory = (long / usual for long, usual in zip(figures[command, 10], figures[command, 1], strict=True))
        print(f"{name}, {command}: {seconds:.1f} times the time, {memory:.2f} times the memory")
