"""Parallel-beam convolution and backprojection of Cormack's phantom, with the Shepp-Logan kernel."""

from dataclasses import replace

import numpy as np

from .lab import Lab, Setup, rms
from .report import Report, figure_of

EXACT = Setup("parallel", "detector.rows=1 detector.pixel_width_mm=0.2", "cormack", noise=False)
NOISY = replace(EXACT, noise=True)
MATERIALS_HU = {"Lucite": 140, "aluminium": 2100}


def kernels(lab: Lab, report: Report) -> None:
    scan = lab.scan(EXACT)
    rows = []
    for kernel in ("shepp-logan", "ram-lak", "hann"):
        exact, noisy = (lab.reconstruct(setup, f"filter={kernel}") for setup in (EXACT, NOISY))
        means = [exact.volume[scan.uniform & (np.abs(scan.truth - hu) < 1)].mean() for hu in MATERIALS_HU.values()]
        errors = [exact.error(scan.inside), exact.error(scan.uniform), rms((noisy.volume - exact.volume)[scan.uniform])]
        rows.append([f"`{kernel}`", *(f"{value:.1f}" for value in [*means, *errors])])

    image = lab.reconstruct(EXACT, "filter=shepp-logan").volume[0]
    row = int(0.6 * len(image))
    figure = figure_of(3)
    picture, profile = figure.subplots(1, 2, gridspec_kw={"width_ratios": [1, 2.3]})
    picture.imshow(image, cmap="gray", vmin=-1000, vmax=2300, origin="lower")
    picture.axhline(row, linewidth=0.7)
    picture.set(xticks=[], yticks=[])
    profile.plot(scan.truth[0, row], color="0.75", linewidth=3, label="truth")
    profile.plot(image[row], linewidth=1, label="Shepp-Logan kernel")
    profile.set(xlabel="voxel", ylabel="HU")
    profile.legend(loc="lower center")
    report.picture("cormack", figure)
    materials = [f"{name} ({hu})" for name, hu in MATERIALS_HU.items()]
    report.table(["HU", *materials, "error, whole", "away from edges", "noise"], rows)
