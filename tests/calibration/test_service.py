"""What all routines share: the calibration file, the live socket, reports, and unfit data."""

import base64
import html.parser
import io
import re
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import zmq
from conftest import ROOT
from pytest import approx
from skimage.io import imread
from support.client import SMALL, assert_is_the_disc, disc_counts, scan_messages, send_all
from support.rig import Rig, write_scan

FILE = "correction.calibration=cal.h5"
RIG = Rig("parallel", columns=64, rows=4)
NEEDS = {"scale": ["--size-mm", 10], "geometry": ["--spacing-mm", 5]}


def scan_with_axis(path, axis):
    return write_scan(path, Rig("parallel", columns=64, rows=4, axis=axis).integrals(rods=[(9, 4, 8, 0.03)], samples=4))


def axis_in_use(run, *words):
    return float(re.search(r"axis_column = (\S+)", run("check", *words).events[0]["scanner"])[1])


def test_a_result_is_applied_on_request_and_can_be_rolled_back(calibrate, run, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/s.toml").write_text(
        'detector.axis_column = 20\ntrajectory.step_deg = 2\ncorrection.calibration = "cal.h5"\n'
    )
    scanner, scan = ("-c", "site/s.toml"), scan_with_axis(tmp_path / "a.h5", 30)
    assert not calibrate("axis", scan, *scanner)["applied"]
    assert "no such calibration file" in run("check", scan, *scanner, status=2).stderr
    assert "to go back to" in run("calibrate", "rollback", *scanner, status=2).stderr
    assert calibrate("axis", scan, *scanner, "--apply")["applied"]
    second = calibrate("axis", scan_with_axis(tmp_path / "b.h5", 34), *scanner, "--apply")
    assert second["before"]["axis_column"] == approx(30, abs=0.1)
    assert axis_in_use(run, scan, *scanner) == second["axis_column"]
    assert axis_in_use(run, scan, *scanner, "detector.axis_column=25") == 25
    with h5py.File(tmp_path / "site/cal.h5") as file:
        history = file["calibration/history"][()].tobytes().decode().splitlines()
    assert len(history) == 2 and "b.h5" in history[1] and second["date"] in history[1]
    for expected in (30, 34):
        run("calibrate", "rollback", *scanner)
        assert axis_in_use(run, scan, *scanner) == approx(expected, abs=0.1)
    assert sorted(path.name for path in (tmp_path / "site").iterdir()) == ["cal.h5", "cal.h5.previous", "s.toml"]


def test_a_failed_write_leaves_the_calibration_whole(calibrate, run, tmp_path):
    scan = write_scan(tmp_path / "s.h5", np.zeros((2, 300, 400)))
    calibrate("detector", scan, FILE, "--apply")
    before = (tmp_path / "cal.h5").read_bytes()
    limit = (tmp_path / "calibrate-detector.html").stat().st_size + 10000
    assert limit < len(before)
    assert "cal.h5.partial" in run("calibrate", "detector", scan, FILE, "--apply", status=1, file_limit=limit).stderr
    assert (tmp_path / "cal.h5").read_bytes() == before


def test_the_sample_of_version_1_loads_and_other_files_are_refused(run, tmp_path):
    shutil.copy(ROOT / "tests/samples/calibration-v1.h5", tmp_path / "cal.h5")
    tifffile.imwrite(tmp_path / "views.tif", disc_counts(dark=100), photometric="minisblack")
    event = run("recon", "views.tif", *SMALL, FILE, "-o", "out.tif").events[0]
    assert (event["bad_pixels"], event["axis_column"]) == (1, approx(31.5, abs=0.05))
    assert_is_the_disc(tifffile.imread(tmp_path / "out.tif"))
    assert "made for frames of 64 x 6" in run("check", *SMALL, "detector.rows=7", FILE, status=2).stderr
    for other in ("views.tif", ROOT / "tests/samples/scan-v1.h5"):
        assert "not a calibration file" in run("check", *SMALL, f"correction.calibration={other}", status=2).stderr
    with h5py.File(tmp_path / "cal.h5", "r+") as file:
        file["calibration/frame_size"].attrs["format_version"] = 2
    assert "format version 2" in run("check", *SMALL, FILE, status=2).stderr


def test_a_routine_listens_to_the_socket(serve):
    listener = serve("axis", "--live", "--json", *SMALL, "detector.axis_column=28", command="calibrate")
    messages = list(scan_messages(disc_counts()))
    del messages[30]
    send_all(listener.socket(zmq.PUSH, "rows"), messages)
    assert listener.event()["axis_column"] == approx(31.5, abs=0.1)
    assert listener.exit_status() == 0


@pytest.mark.parametrize("routine", ["detector", "axis", "scale", "geometry", "water", "quality"])
def test_without_a_beam_or_an_object_nothing_is_applied(calibrate, tmp_path, routine):
    rig = Rig(columns=64, rows=16)
    words = (*NEEDS.get(routine, []), *rig.settings(), "volume.water_per_mm=0.02", FILE, "--apply")
    empty = np.zeros((180, 16, 64))
    result = calibrate(routine, write_scan(tmp_path / "s.h5", empty, photons=0), *words, status=2)
    assert "no beam" in result["faults"][0]
    if routine != "detector":
        result = calibrate(routine, write_scan(tmp_path / "s.h5", empty), *words, status=2)
        assert re.search("not found|No cylinder|show 0 beads", result["faults"][0])
    assert (result["verdict"], result["applied"], result["keys"]) == ("unfit", False, {})
    assert not (tmp_path / "cal.h5").exists()


def test_the_report_stands_alone_and_keeps_names_as_text(calibrate, tmp_path):
    name = "<script>&amp;.h5"
    result = calibrate("axis", scan_with_axis(tmp_path / name, 30).name, *RIG.settings(), "-o", "r.html")
    tags, texts = [], []
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "r.html").read_text())
    assert f"{name}, {result['date']}" in texts
    assert not any(tag in ("script", "link") or "href" in attributes for tag, attributes in tags)
    sources = [attributes["src"].removeprefix("data:image/png;base64,") for tag, attributes in tags if tag == "img"]
    assert len(sources) == 9
    assert all(imread(io.BytesIO(base64.b64decode(source, validate=True))).std() > 5 for source in sources)
    assert [tag for tag, _ in tags].count("svg") == 2
