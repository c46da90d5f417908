"""libtomoloop.so from outside, by the layouts of the first version of its C ABI. These never change."""

import ctypes as c
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import h5py
import numpy as np
import pytest
import tifffile
import zmq
from conftest import PROGRAM, ROOT
from support.client import HELIX, SMALL, ball_counts, disc_counts, receive_scan, scan_messages, send_all
from support.viewer import Viewer

LIBRARY = Path(PROGRAM).parent.parent / "lib/libtomoloop.so.1"
OPTIONS = np.dtype(
    [("size", "u8"), *[(name, "u8") for name in "file text overrides count on_slice on_preview on_scan user".split()]]
)
ROWS = np.dtype(
    [
        ("size", "u8"),
        ("kind", "i4"),
        ("type", "i4"),
        ("frame", "i8"),
        ("first", "i4"),
        ("count", "i4"),
        ("has", "u4"),
        ("monitor", "f4"),
        ("angle", "f8"),
        ("z", "f8"),
    ]
)
SLICE = np.dtype(
    [
        ("size", "u8"),
        ("scan", "u4"),
        ("nx", "i4"),
        ("ny", "i4"),
        ("preview", "i4"),
        ("index", "i8"),
        ("missing", "i8"),
        ("z", "f8"),
        ("pixels", "u8"),
    ]
)


def tagged(dtype, **fields):
    struct = np.zeros(1, dtype)
    for name, value in {"size": dtype.itemsize, **fields}.items():
        struct[name] = value
    return struct.tobytes()


def through_the_library(scanner, counts, borrowing):
    library, engine, slot, slices = c.CDLL(LIBRARY), c.c_void_p(), c.c_void_p(), []

    @c.CFUNCTYPE(None, c.c_void_p, c.c_void_p)
    def on_slice(_, address):
        (one,) = np.frombuffer(c.string_at(address, SLICE.itemsize), SLICE)
        slices.append(c.string_at(int(one["pixels"]), 4 * int(one["nx"] * one["ny"])))

    text = c.create_string_buffer(b"version = 1")
    overrides = (c.c_char_p * len(scanner))(*[word.encode() for word in scanner])
    options = tagged(
        OPTIONS,
        text=c.addressof(text),
        overrides=c.addressof(overrides),
        count=len(scanner),
        on_slice=c.cast(on_slice, c.c_void_p).value,
    )
    assert library.tomoloop_create(options, c.byref(engine)) == library.tomoloop_begin(engine, 1) == 0
    for kind, index, frame in [(3, 0, np.full_like(counts[0], 40000)), *[(4, *view) for view in enumerate(counts)]]:
        rows = tagged(ROWS, kind=kind, type=2, frame=index)
        if borrowing:
            assert library.tomoloop_borrow(engine, c.byref(slot)) == 0
            c.memmove(slot, frame.tobytes(), frame.nbytes)
            assert library.tomoloop_commit(engine, rows, slot) == 0
        else:
            assert library.tomoloop_push(engine, rows, frame.tobytes(), c.c_size_t(frame.nbytes)) == 0
    assert library.tomoloop_end(engine) == library.tomoloop_wait(engine, c.c_double(-1)) == 0
    assert library.tomoloop_destroy(engine) == 0
    return b"".join(slices)


@pytest.mark.parametrize("helical", [False, True])
def test_the_library_the_wire_and_a_file_give_the_same_bits(run, serve, tmp_path, helical):
    scanner, counts = (HELIX, list(ball_counts(400, (20, -10, 80), 30))) if helical else (SMALL, disc_counts())
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = counts, np.full_like(counts[:1], 40000)
    run("recon", "scan.h5", *scanner, "-o", "file.tif")
    stored = tifffile.imread(tmp_path / "file.tif")
    assert stored.max() > 0.019
    served = serve(*scanner, "network.slices_socket=push")
    send_all(served.socket(zmq.PUSH, "rows"), scan_messages(counts))
    assert receive_scan(served.socket(zmq.PULL, "slices"))[1].tobytes() == stored.tobytes()
    assert through_the_library(scanner, counts, borrowing=False) == stored.tobytes()
    assert through_the_library(scanner, counts, borrowing=True) == stored.tobytes()


def test_it_exports_its_c_functions_alone_and_needs_no_zeromq():
    symbols = subprocess.check_output(
        ["nm", "-D", "--defined-only", "--format=just-symbols", LIBRARY], text=True
    ).split()
    names = "abort begin borrow commit create destroy end get_layout get_status give_back last_error push version wait"
    names += " pose"
    names += " configure label reload_calibration set_output"
    names += " reconstruct calibrate simulate projector_create projector_destroy project backproject"
    assert set(symbols) == {"TOMOLOOP_1", *(f"tomoloop_{name}@@TOMOLOOP_1" for name in names.split())}
    needed = subprocess.check_output(["readelf", "-d", LIBRARY], text=True)
    assert "libhdf5" in needed
    assert not any(name in needed for name in ("zmq", "mpi", "cuda"))


HOST = """
#include <hdf5.h>
#include <tomoloop/tomoloop.h>
static herr_t handler(hid_t stack, void* data) { return 0; }
static void on_scan(void* verdict, const tomoloop_report* report) { *(int*)verdict = report->verdict; }
int main(int count, char** words) {
  static const unsigned short dark[6][64];
  int verdict = -1;
  const tomoloop_options options = {sizeof options, 0, "", (const char**)words + 1, count - 1, 0, 0, on_scan, &verdict};
  tomoloop_rows rows = {sizeof rows, TOMOLOOP_FLAT, TOMOLOOP_U16};
  tomoloop_engine* engine;
  H5E_auto2_t now;
  if (getenv("HANDLES_ERRORS")) H5Eset_auto2(H5E_DEFAULT, handler, 0);
  if (tomoloop_create(&options, &engine) || tomoloop_begin(engine, 1)) return 1;
  tomoloop_push(engine, &rows, dark, sizeof dark);
  for (rows.kind = TOMOLOOP_PROJECTION; rows.frame < 90; ++rows.frame) tomoloop_push(engine, &rows, dark, sizeof dark);
  if (tomoloop_end(engine) || tomoloop_destroy(engine) || verdict != TOMOLOOP_BAD) return 2;
  H5Eget_auto2(H5E_DEFAULT, &now, 0);
  if (getenv("HANDLES_ERRORS") ? now != handler : now == 0) return 3;
  hid_t file = H5Fcreate("host.h5", H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT);
  hid_t set = H5Dcreate2(file, "x", H5T_NATIVE_INT, H5Screate(H5S_SCALAR), H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
  H5Dwrite(set, H5T_NATIVE_INT, H5S_ALL, H5S_ALL, H5P_DEFAULT, &verdict);
  return H5Fclose(file); /* With the set still open, the file is flushed only at exit. */
}
"""


def test_a_host_gets_the_verdict_and_keeps_its_own_use_of_hdf5(run, tmp_path):
    rng = np.random.default_rng(0)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        for name, level, count in (("data", 20000, 90), ("data_white", 20000, 32), ("data_dark", 100, 32)):
            file[f"exchange/{name}"] = rng.poisson(level, (count, 6, 64)).astype(np.uint16)
    scanner = [*SMALL, "correction.calibration=cal.h5"]
    run("calibrate", "detector", "scan.h5", *scanner, "--apply")
    (tmp_path / "host.c").write_text("#include <stdlib.h>" + HOST)
    hdf5 = subprocess.check_output(["pkg-config", "--cflags", "--libs", "hdf5"], text=True).split()
    line = ["cc", "host.c", f"-I{ROOT}/rt/include", LIBRARY, f"-Wl,-rpath,{LIBRARY.parent}", *hdf5]
    subprocess.run(line, cwd=tmp_path, check=True)
    for environment in ({}, {"HANDLES_ERRORS": "1"}):
        subprocess.run(["./a.out", *scanner], cwd=tmp_path, env=environment, check=True)
        with h5py.File(tmp_path / "host.h5") as file:
            assert file["x"][()] == 2


STATION = r"""
#include <stdio.h>
#include <string.h>
#include <tomoloop/tomoloop.h>
#define DO(call) if (call) return puts(tomoloop_last_error()), 1
static unsigned short frames[91][6][64];
static int scan(tomoloop_engine* engine, uint32_t number) {
  tomoloop_rows rows = {sizeof rows, TOMOLOOP_FLAT, TOMOLOOP_U16};
  DO(tomoloop_begin(engine, number) || tomoloop_push(engine, &rows, frames[90], sizeof frames[0]));
  for (rows.kind = TOMOLOOP_PROJECTION; rows.frame < 90; ++rows.frame) {
    void* slot;
    DO(tomoloop_borrow(engine, &slot));
    DO(tomoloop_commit(engine, &rows, memcpy(slot, frames[rows.frame], sizeof frames[0])));
  }
  return tomoloop_end(engine) || tomoloop_wait(engine, -1);
}
int main(int count, char** words) {
  tomoloop_options options = {sizeof options, 0, "", (const char**)words + 1, count - 1};
  tomoloop_layout layout = {sizeof layout};
  tomoloop_engine* engine;
  const char* filter = "recon.filter=hann";
  options.output = "volume{scan}.tif", options.recording = "all.rec", options.serve_page = 1;
  DO(!fread(frames, sizeof frames, 1, fopen("frames", "rb")) || tomoloop_create(&options, &engine));
  DO(scan(engine, 1) || tomoloop_get_layout(engine, &layout));
  puts(layout.page_url), fflush(stdout), getchar();
  DO(tomoloop_configure(engine, &filter, 1, 0) || scan(engine, 2));
  DO(tomoloop_reload_calibration(engine) || tomoloop_set_output(engine, "last.tif") || scan(engine, 3));
  return tomoloop_destroy(engine);
}
"""


def test_it_writes_records_serves_the_page_and_takes_changes_as_serve_does(run, tmp_path):
    counts = disc_counts()
    (tmp_path / "frames").write_bytes(counts.tobytes() + np.full_like(counts[0], 40000).tobytes())
    (tmp_path / "host.c").write_text(STATION)
    line = ["cc", "host.c", f"-I{ROOT}/rt/include", LIBRARY, f"-Wl,-rpath,{LIBRARY.parent}"]
    subprocess.run(line, cwd=tmp_path, check=True)
    scanner = [*SMALL, "correction.calibration=cal.h5"]
    rng = np.random.default_rng(0)
    with h5py.File(tmp_path / "air.h5", "w") as file:
        for name, level in (("data", 40000), ("data_white", 40000), ("data_dark", 1)):
            file[f"exchange/{name}"] = rng.poisson(level, (90, 6, 64)).astype(np.uint16)
    run("calibrate", "detector", "air.h5", *scanner, "--apply")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["./a.out", *scanner, "network.http=127.0.0.1:0"], cwd=tmp_path, **pipes) as host:
        url = host.stdout.readline().strip()
        viewer = Viewer({"url": url, "http": urlsplit(url).netloc})
        viewer.until(lambda _: viewer.images.get("axial") is not None)
        first = tifffile.imread(tmp_path / "volume1.tif")
        assert first[3:].max() > 0.019
        assert any(np.array_equal(viewer.images["axial"], one) for one in first)
        assert host.communicate("\n", timeout=60)[0] == ""
    assert host.returncode == 0
    run("recon", "all.rec", "-o", "again{scan}.tif")
    for scan, name in enumerate(("volume1", "volume2", "last"), 1):
        volume = tifffile.imread(tmp_path / f"{name}.tif")
        assert np.array_equal(volume, tifffile.imread(tmp_path / f"again{scan}.tif"))
        assert np.array_equal(volume, first) == (scan == 1)
