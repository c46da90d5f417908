"""Every method with its defaults, on one helical scan."""

from dataclasses import replace

from .lab import Lab, rms
from .report import Report
from .wagner import QUALITY_BAG

METHODS = (
    "method=fbp",
    "init=fbp iterations=1",
    "method=sirt",
    "nonnegative=true",
    "projector=joseph",
    "projector=siddon",
    "projector=blob",
    "weighted=true",
    "method=sps",
    "method=sps weighted=true",
)


def methods(lab: Lab, report: Report) -> None:
    scan = lab.scan(QUALITY_BAG)
    results = {recon: lab.reconstruct(QUALITY_BAG, recon) for recon in METHODS}
    rows = []
    for recon, result in results.items():
        noise = result.volume - lab.reconstruct(replace(QUALITY_BAG, noise=False), recon).volume
        errors = [result.error(scan.inside), result.error(scan.uniform), rms(noise[scan.uniform])]
        rows.append([f"`{recon}`", *(f"{error:.1f}" for error in errors)])
    report.table(["`recon.`", "error, HU", "away from edges", "noise"], rows)
