"""Scans a rod of 0.02/mm through a running `tomoloop serve -c parallel`. Its argument is any other ready line."""

import json
import sys

import numpy as np
import tomoloop

ready = json.loads(sys.argv[1]) if len(sys.argv) > 1 else {}
with (
    tomoloop.Control(ready.get("control", "tcp://127.0.0.1:5552")) as control,
    tomoloop.Slices(ready.get("slices", "tcp://127.0.0.1:5551")) as slices,
    tomoloop.Sender(ready.get("rows", "tcp://127.0.0.1:5550")) as sender,
):
    control.configure({"detector": {"columns": 128, "rows": 4, "pixel_width_mm": 1}, "recon.filter": "hann"})
    u = np.tile(np.arange(128) - 63.5, (4, 1))
    sender.begin()
    sender.flat(np.full_like(u, 50000))
    for _ in range(720):
        sender.view(50000 * np.exp(-0.04 * np.sqrt(np.maximum(40**2 - u**2, 0))))
    sender.end()
    for one in slices:
        print(f"z = {one.z_mm:.1f} mm: {one.pixels[64, 64]:.3f}")
    print("complete:", slices.report["complete"])
