"""The targets that need no peer: the kernels beside the probe, the live loop, and the use of cores."""

import json
import subprocess
import sys
from functools import partial
from typing import Any

from .track import Figure, Track

TURNS = 6
PORTS = "network.rows=tcp://127.0.0.1:* network.slices=tcp://127.0.0.1:* network.control= network.http="


def probe_seconds(track: Track) -> float:
    """Its forward time for a turn; infinite without it."""
    if not track.probe:
        return float("inf")
    return float(track.run([str(track.probe)]).output.partition("helix_forward_seconds_per_turn")[2].split()[0])


def in_probe_units(seconds: float, probe: float) -> str:
    return f"{seconds:.2f} s" + (f", {seconds / probe:.2f} probes" if probe < float("inf") else "")


def kernels(track: Track) -> None:
    names = {"cone_backprojection": "256³", "cone_512": "512³", "cone_exact": "256³ without shells"}
    rounds = [track.bench(",".join([*names, "sirt_pass"])) for _ in range(track.rounds)]
    for name, grid in names.items():
        rate = max(results[name]["value"] for results in rounds)
        probe = max(results[name].get("probe", 0) for results in rounds)
        value = f"{rate:.1f} GUPS" + (f", {rate / probe:.2f} probes" if probe else "")
        track.figures.append(Figure(f"Cone backprojection, {grid}", value, "1 probe" * (name != "cone_exact")))
    seconds, probe = (
        min(results["sirt_pass"].get(key, float("inf")) for results in rounds) for key in ("value", "probe")
    )
    track.figures.append(Figure("A SIRT pass over a turn of `baggage`", in_probe_units(seconds, probe), "2 probes"))


def live(track: Track, preset: str, settings: str, *flags: str) -> dict[str, Any]:
    """The event of the preset's stored scan, sent through the socket from these same cores."""
    line = track.line("serve", f"{PORTS} {settings}", "-c", preset, "--scans", "1")
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout
            rows = json.loads(server.stdout.readline())["rows"]
            track.tomoloop("send", settings, f"{preset}.h5", "-c", preset, "--to", rows, *flags)
            event: dict[str, Any] = json.loads(server.stdout.readline())
        finally:
            server.terminate()
    if not event["complete"]:
        sys.exit(f"The scan lacks views: {event}")
    return event


def loop(track: Track) -> None:
    views = f"trajectory.views={1000 * TURNS}"
    track.tomoloop("simulate", views, "-c", "baggage", "--noise", "--phantom", "bag", "-o", "baggage.h5")
    best = track.in_turns(
        {
            "probe": lambda: probe_seconds(track),
            "FBP": lambda: live(track, "baggage", f"{views} recon.method=fbp")["seconds"] / TURNS,
            "SIRT": lambda: live(track, "baggage", views)["seconds"] / TURNS,
        }
    )
    for method, target in (("FBP", 1.5), ("SIRT", 8)):
        work = f"A turn of `baggage` from counts on the socket to slices, by {method}"
        track.figures.append(Figure(work, in_probe_units(best[method], best["probe"]), f"{target} probes"))

    track.tomoloop("simulate", "", "-c", "micro-ct", "--phantom", "ellipsoids", "-o", "micro-ct.h5")
    fastest = live(track, "micro-ct", "")
    rate = fastest["views_used"] / fastest["seconds"]
    paced = live(track, "micro-ct", "", "--rate", str(0.7 * rate))
    track.figures += [
        Figure("`micro-ct` through the socket", f"{rate:.0f} views/s"),
        Figure(
            "At 70% of that, from the last row to the last slice",
            f"{paced['tail_seconds'] / paced['seconds']:.1%} of the scan's time",
            "5%",
        ),
    ]


def cores(track: Track) -> None:
    def seconds(name: str, threads: int) -> float:
        result = track.bench(name, f"runtime.threads={threads}")[name]
        return float(1 / result["value"] if result["unit"] == "GUPS" else result["value"])

    for name in ("cone_backprojection", "sirt_pass", "baggage_fbp"):
        counts = sorted({1, 2, track.threads})
        best = track.in_turns({f"{name} on {count}": partial(seconds, name, count) for count in counts})
        for count in counts[1:]:
            ratio = best[f"{name} on 1"] / best[f"{name} on {count}"]
            work = f"`{name}`, {count} threads against one"
            track.figures.append(Figure(work, f"{ratio:.2f} times", "1.8 times" * (count == 2)))
