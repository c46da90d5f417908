"""Runs the program and its peers, and keeps the results."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

PROGRAM = Path(__file__).resolve().parents[3] / "build/bin/tomoloop"
Image = NDArray[np.float32]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mib: float
    output: str

    @property
    def events(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.output.splitlines()]


@dataclass(frozen=True)
class Duel:
    """One piece of work, done by tomoloop and by a peer."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    target: float
    difference: float  # between their images, as a share

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.seconds


@dataclass(frozen=True)
class Figure:
    work: str
    value: str
    target: str = ""


@dataclass
class Track:
    folder: Path
    threads: int
    rounds: int
    probe: Path | None
    duels: list[Duel] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)

    def line(self, command: str, settings: str, *flags: str) -> list[str]:
        """`settings` has words of section.key=value."""
        words = f"runtime.backend=cpu runtime.threads={self.threads} {settings}".split()
        return [str(PROGRAM), command, *flags, *(f"--set={word}" for word in words)]

    def tomoloop(self, command: str, settings: str, *flags: str) -> Run:
        return self.run(self.line(command, settings, *flags))

    def run(self, line: Sequence[str]) -> Run:
        """A process forked from this one would count this one's memory, so GNU time starts it."""
        with tempfile.NamedTemporaryFile("r") as peak:
            start = time.perf_counter()
            done = subprocess.run(
                ["/usr/bin/time", "-f", "%M", "-o", peak.name, *line],
                cwd=self.folder,
                env={**os.environ, "OMP_NUM_THREADS": str(self.threads)},
                capture_output=True,
                text=True,
                check=False,
            )
            seconds = time.perf_counter() - start
            if done.returncode != 0:
                sys.exit(f"{' '.join(line)}\n{done.stdout}{done.stderr}")
            return Run(seconds, int(peak.read()) / 1024, done.stdout)

    def reconstruct(self, settings: str, scan: str, *flags: str) -> Run:
        """Into volume.h5."""
        (self.folder / "volume.h5").unlink(missing_ok=True)
        return self.tomoloop("recon", settings, scan, "-o", "volume.h5", *flags)

    def bench(self, names: str, settings: str = "") -> dict[str, dict[str, Any]]:
        """One round of `tomoloop bench`, with the probe if there is one."""
        probe = ["--probe", str(self.probe)] if self.probe else []
        events = self.tomoloop("bench", settings, "--only", names, "--rounds", "1", *probe).events
        return {event["name"]: event for event in events}

    def read(self, name: str) -> Image:
        with h5py.File(self.folder / name) as file:
            values: Image = file["exchange/data"][()]
        return values

    def in_turns(self, runners: Mapping[str, Callable[[], float]]) -> dict[str, float]:
        """The least that each returns, over rounds in which they take turns."""
        best: dict[str, float] = {}
        for number in range(1, self.rounds + 1):
            for name, runner in runners.items():
                os.sync()  # so that none waits for what another has written
                value = runner()
                print(f"Round {number}: {name} {value:.4g}", file=sys.stderr)
                best[name] = min(value, best.get(name, value))
        return best


def agreement(name: str, ours: Image, theirs: Image, limit: float) -> float:
    """The RMS difference over the RMS value. The race is off if it passes `limit`."""
    difference = float(np.linalg.norm((ours - theirs).ravel()) / np.linalg.norm(ours.ravel()))
    if not difference <= limit:
        sys.exit(f"{name}'s image differs from tomoloop's by {difference:.2%}, and {limit:.0%} is allowed.")
    return difference
