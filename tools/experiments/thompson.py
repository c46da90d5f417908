"""A quarter of the views, iterated with Siddon's projector, against FDK on all (Thompson and Lionheart)."""

from .lab import Lab, Setup
from .report import Report


def _scan(views: int) -> Setup:
    settings = "detector.columns=256 detector.rows=64 detector.pixel_width_mm=2 volume.nx=200 volume.nz=48"
    distances = "geometry.source_to_axis_mm=400 geometry.source_to_detector_mm=1600"
    return Setup(
        "micro-ct", f"{settings} {distances} trajectory.views={views} trajectory.step_deg={360 / views}", "bag"
    )


def quarter(lab: Lab, report: Report) -> None:
    full, few = _scan(360), _scan(90)
    siddon = "projector=siddon iterations=10 nonnegative=true"
    results = {
        "FDK, 360 views": lab.reconstruct(full, "method=fbp"),
        "FDK, 90 views": lab.reconstruct(few, "method=fbp"),
        "SIRT, 90 views": lab.reconstruct(few, f"method=sirt {siddon}"),
        "SPS, 90 views": lab.reconstruct(few, f"method=sps {siddon}"),
    }
    scan = lab.scan(full)
    volumes = {"truth": scan.truth} | {name: result.volume for name, result in results.items()}
    columns = {name: [volume[33, 40:160], volume[14, 40:160]] for name, volume in volumes.items()}
    report.panels("quarter", columns, [(-1100, 500)] * 2)
    report.table(
        ["error, HU", "whole", "away from edges"],
        [[name, f"{r.error(scan.inside):.0f}", f"{r.error(scan.uniform):.0f}"] for name, r in results.items()],
    )
