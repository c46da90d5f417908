import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from . import cone, gridding, helix, own, parallel, poses, report
from .track import Track

RACES: dict[str, Callable[[Track], None]] = {
    "fdk": cone.beside_peers,
    "parallel": parallel.beside_peers,
    "gridding": gridding.beside_peers,
    "helix": helix.beside_peers,
    "poses": poses.beside_peers,
    "kernels": own.kernels,
    "loop": own.loop,
    "cores": own.cores,
    "growth": cone.growth,
}


def build_probe(source: Path, folder: Path) -> Path:
    flags = ["-std=c++20", "-O3", "-march=native", "-mprefer-vector-width=512", "-fopenmp"]
    if subprocess.run(["g++", *flags, str(source), "-o", str(folder / "probe")], check=False).returncode != 0:
        sys.exit(f"--probe {source}: it does not compile.")
    return folder / "probe"


def main() -> None:
    parser = argparse.ArgumentParser("tools/peers", description="Times tomoloop in turns with its peers.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(RACES)}; all by default")
    parser.add_argument("-o", "--output", type=Path, default=Path("peers"), help="the folder for the results")
    parser.add_argument("--rounds", type=int, default=3, help="each figure is the best of so many")
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)), help="for every program")
    parser.add_argument("--probe", type=Path, metavar="SOURCE", help="the yardstick's C++ file; it needs AVX-512")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in RACES:
            parser.error(f"{name}: no such race. Choose from: {', '.join(RACES)}.")
    if min(arguments.rounds, arguments.threads) < 1:
        parser.error("--rounds and --threads must be 1 or more.")
    if arguments.probe and not arguments.probe.is_file():
        parser.error(f"--probe {arguments.probe}: no such file.")
    processor = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", processor)
    machine = f"{model[1] if model else os.uname().machine}, {arguments.threads} threads"
    if arguments.probe and "avx512dq" not in processor:
        machine += ", without the AVX-512 that the probe needs"
        arguments.probe = None
    arguments.output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        probe = build_probe(arguments.probe, Path(folder)) if arguments.probe else None
        track = Track(Path(folder), arguments.threads, arguments.rounds, probe)
        text = ""
        for name in dict.fromkeys(arguments.names or RACES):
            RACES[name](track)
            text = report.write(track, machine, arguments.output)
    print(text, end="")


if __name__ == "__main__":
    main()
