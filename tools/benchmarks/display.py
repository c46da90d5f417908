"""Measures what a viewer costs the loop, and how soon a published slice is on the screen.

    PYTHONPATH=tests /usr/bin/python3 tools/benchmarks/display.py [ROUNDS]

The scans are reconstructed by FBP, the method with the least work to hide a viewer behind.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import zmq
from conftest import Served, command_line
from support.page import Page
from support.viewer import Viewer

SCANNERS = {"baggage": ["recon.method=fbp", "trajectory.views=3000"], "parallel": []}

# Notes each slice number that the page shows, once the frame that has it has been drawn.
RECORDER = """
window.seen = [];
const label = document.querySelector('#axial .where');
new MutationObserver(() => {
  const [slice, scan] = label.textContent.match(/\\d+/g).map(Number);
  requestAnimationFrame(() => setTimeout(() => seen.push([scan, slice, Date.now() / 1000])));
}).observe(label, {childList: true});
"""


@contextmanager
def socket_viewer(loop):
    """Takes frames as a page on another computer does: up to 60 a second, at no cost here for drawing them."""
    viewer, done = Viewer(loop.ready), threading.Event()

    def look():
        while not done.wait(1 / 60):
            viewer.frame()

    thread = threading.Thread(target=look)
    thread.start()
    yield
    done.set()
    thread.join()
    viewer.socket.close()


@contextmanager
def browser(page, loop):
    page.open(loop.ready["url"])
    yield
    page.driver.get("about:blank")


def cpu_seconds(loop):
    """Of the whole loop, and of its first thread, which serves the page."""
    tasks = {int(task.name): task for task in Path(f"/proc/{loop.process.pid}/task").iterdir()}
    seconds = {number: int((task / "schedstat").read_text().split()[0]) / 1e9 for number, task in tasks.items()}
    return np.array([sum(seconds.values()), seconds[loop.process.pid]])


def send(loop, path, *flags):
    return subprocess.Popen(command_line(["send", path, "--to", loop.ready["rows"], *flags]), stdout=subprocess.DEVNULL)


def throughput(loop, path, page, rounds):
    viewers = {"none": nullcontext, "socket": lambda: socket_viewer(loop), "chromium": lambda: browser(page, loop)}
    runs = {name: [] for name in viewers}
    for _ in range(rounds):
        for name, viewer in viewers.items():
            with viewer():
                before = cpu_seconds(loop)
                send(loop, path).wait()
                event = loop.event()
                whole, serving = cpu_seconds(loop) - before
                runs[name].append([event["seconds"], serving / whole])
    alone = np.array(runs["none"])[:, 0]
    for name, figures in runs.items():
        seconds, shares = np.array(figures).T
        ratios = np.percentile(seconds / alone, [0, 50, 100]).round(3).tolist()
        print(json.dumps({"viewer": name, "time_ratio_min_median_max": ratios, "cpu_share": round(shares.mean(), 4)}))
    return event["views_received"] / np.median(alone)


def latency(loop, path, page, rate):
    slices = loop.socket(zmq.SUB, "slices")
    slices.subscribe(b"")
    published = []
    with browser(page, loop):
        page.driver.execute_script(RECORDER)
        sender = send(loop, path, "--scan", 2, "--rate", rate)
        while (parts := slices.recv_multipart(copy=False))[0].bytes != b"event":
            published.append((time.time(), json.loads(parts[1].bytes)["frame"]))
        sender.wait()
        page.wait_for("#axial .where", f"^{published[-1][1]} of scan 2")
        page.wait_for("#state", "IDLE")
        seen = [entry[1:] for entry in page.driver.execute_script("return seen") if entry[0] == 2]
    delays = [1000 * (next(at for shown, at in seen if shown >= number) - then) for then, number in published]
    figures = np.percentile(delays, [50, 95, 100]).round().tolist()
    print(json.dumps({"views_per_second": round(rate), "slices": len(delays), "on_screen_ms_median_p95_max": figures}))


def measure(folder, page, preset, rounds):
    print(json.dumps({"scanner": preset}))
    scanner, path = ["-c", preset, *SCANNERS[preset]], os.path.join(folder, "bag.h5")
    subprocess.run(
        command_line(["simulate", *scanner, "--phantom", "bag", "--noise", "--overwrite", "-o", path]), check=True
    )
    loop = Served(folder, "serve", scanner)
    try:
        top_rate = throughput(loop, path, page, rounds)
        if preset == "baggage":
            latency(loop, path, page, 0.6 * top_rate)
    finally:
        loop.process.kill()


def main(rounds=7):
    page = Page()
    try:
        page.resize(1920, 1080)
        with tempfile.TemporaryDirectory() as folder:
            for preset in SCANNERS:
                measure(folder, page, preset, rounds)
    finally:
        page.driver.quit()


main(*map(int, sys.argv[1:]))
