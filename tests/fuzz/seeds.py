"""Writes well-formed inputs for each fuzz target into the folder that it is given."""

import io
import itertools
import json
import re
import struct
import sys
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from support.client import scan_messages
from support.detectors import area_detector, dectris_v1, dectris_v2, recastx
from support.vendors import NIKON, PHOENIX, SKYSCAN

ROOT = Path(__file__).parent.parent.parent
SAMPLES = ROOT / "tests/samples"
FRAMES = np.arange(3 * 16, dtype=np.uint16).reshape(3, 2, 8)


def messages():
    mask = FRAMES[0] == 3
    axis = {"omega_start": 1, "omega_increment": 2, "goniometer": {"omega": {"start": 1.0, "increment": 2.0}}}
    streams = [
        [scan_messages(FRAMES), scan_messages(FRAMES, poses=np.ones((3, 12)))],
        [[area_detector(frame, n, age, kind=n, omega=1.5) for n, frame in enumerate(FRAMES)] for age in ("1.3", "1.4")],
        [dectris_v1(FRAMES, 1, encoding, mask, **axis) for encoding in ("bs", "lz4<", ">")],
        [dectris_v2(FRAMES, 1, encoding, mask, **axis) for encoding in ("bslz4", "lz4", "")],
        [[recastx(frame, n, "projection" if n else "flat") for n, frame in enumerate(FRAMES)]],
    ]
    for protocol, variants in enumerate(streams):
        for stream in variants:
            joined = b"<message>".join(b"<part>".join(parts) for parts in stream)
            yield from (bytes([2 * protocol + helical]) + joined for helical in (0, 1))


def scanner():
    for path in [SAMPLES / "scanner-v1.toml", *(ROOT / "config/presets").iterdir()]:
        yield from (path.read_text().encode(encoding) for encoding in ("utf-8", "utf-16"))
    values = (b"2", b"true", b"median radius=2 repeats=2; gaussian radius=3 sigma=1; mask", b"0-3,5")
    for start, key, value in itertools.product(range(3), range(160), values):
        yield b"@" + bytes([start, key]) + value


def requests():
    settings = {"volume": {"nx": 3}, "recon.filter": "hann", "correction.drift.columns": [[0, 1]]}
    yield json.dumps({"command": "configure", "settings": settings, "reset": True, "output": "x.h5"}).encode()
    yield b'{"command":"events","after":3,"wait_s":0.5}'
    yield b'{"command":"label","z_mm":250.0,"label":"0220123456"}'
    yield b'{"command":"frames","kind":"flat"}'
    yield b'curve\n  public-key = "' + b"0" * 40 + b'"\n  secret-key = "' + b"1" * 40 + b'"'
    yield b"/live?token=0123456789abcdef\n127.0.0.1:80\nhttp://127.0.0.1:80\nBearer x"


def files():
    yield (SAMPLES / "volume-v1.tif").read_bytes()
    yield re.sub(rb"# +\n", b"", (SAMPLES / "volume-v1.nrrd").read_bytes())
    for options in (
        {},
        {"tile": (16, 16)},
        {"byteorder": ">", "compression": "zlib"},
        {"bigtiff": True},
        {"imagej": True},
    ):
        file = io.BytesIO()
        tifffile.imwrite(file, FRAMES, photometric="minisblack", **options)
        yield file.getvalue()
    file = io.BytesIO()
    Image.fromarray(FRAMES[0]).save(file, "png")
    yield file.getvalue()


def recording():
    def record(kind, first=b"", second=b"", code=0):
        return struct.pack("<BBHIQQII", kind, code, 0, len(first), len(second), 0, 0, 0) + first + second

    settings = b"detector = {columns = 8, rows = 2}\ntrajectory = {step_deg = 15, views = 12}"
    scan = [record(2, *parts) for parts in scan_messages(FRAMES)]
    others = [record(3), record(4, code=1), record(6), record(7), record(8, bytes(8), b"tag"), record(5, code=2)]
    yield b"".join([b"TOMOLOOP-REC\r\n\0\1", record(1, settings, bytes(9 * 16)), *scan[:3], *others, *scan])


def vendors():
    yield from (text.encode(encoding) for text in (NIKON, SKYSCAN, PHOENIX) for encoding in ("cp1252", "utf-16"))
    yield b"Projection\tAngle(deg)\n1: 0.0\n2: 137,5\n3\t275"


for target in (messages, scanner, requests, files, recording, vendors):
    folder = Path(sys.argv[1]) / target.__name__
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target()):
        (folder / f"seed-{number}").write_bytes(seed)
