"""NXtomo, compressed HDF5, raw frames, and the kinds of TIFF that others write."""

import h5py
import numpy as np
import pytest
import tifffile
import zmq
from PIL import Image, ImageSequence
from support.client import DARK, END, FLAT, PROJECTION, SMALL, assert_is_the_disc, message, receive_scan, send_all
from support.detectors import KINDS, bitshuffled, disc_frames, framed_lz4

FRAMES = disc_frames()
KEYS = [{"dark": 2, "flat": 1, "projection": 0}[kind] for kind in KINDS]
ANGLES = np.r_[np.zeros(5), np.arange(0, 180, 2)]


@pytest.fixture
def volume(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HDF5_PLUGIN_PATH", str(tmp_path / "none"))  # the filters have to be the program's own

    def volume(*words):
        assert run("recon", *words, "-o", "out.tif", "--overwrite").events[0]["complete"]
        return tifffile.imread(tmp_path / "out.tif")

    return volume


def write_dxchange(path, **options):
    with h5py.File(path, "w") as file:
        for name, stack in {"data_dark": FRAMES[:2], "data_white": FRAMES[2:5], "data": FRAMES[5:]}.items():
            file.create_dataset(f"exchange/{name}", data=stack, chunks=(2, 4, 64), **options)
        file["exchange/theta"] = ANGLES[5:]


@pytest.fixture
def expected(volume, tmp_path):
    write_dxchange(tmp_path / "plain.h5")
    expected = volume("plain.h5")
    assert_is_the_disc(expected)
    return expected


def write_nxtomo(path, frames=FRAMES, keys=KEYS, angles=ANGLES, unit="degree", entry="entry0000", **more):
    with h5py.File(path, "a") as file:
        group = file.create_group(entry)
        group["definition"] = "NXtomo"
        group["instrument/detector/data"] = frames
        group["instrument/detector/image_key"] = keys
        group["sample/rotation_angle"] = angles
        group["sample/rotation_angle"].attrs["units"] = unit
        for name, (value, units) in more.items():
            group[f"instrument/detector/{name}"] = value
            group[f"instrument/detector/{name}"].attrs["units"] = units


def test_nxtomo_gives_the_same_bits_without_its_invalid_and_alignment_frames(volume, expected, tmp_path):
    frames = np.concatenate([FRAMES[:30], FRAMES[:1], FRAMES[30:], FRAMES[5:7]])
    keys, angles = [*KEYS[:30], 3, *KEYS[30:], 0, 0], np.r_[ANGLES[:30], 0, ANGLES[30:], 90, 0]
    write_nxtomo(tmp_path / "scan.nx", frames, keys, angles, image_key_control=([*keys[:-2], -1, -1], ""))
    assert np.array_equal(volume("scan.nx"), expected)


def test_nxtomo_units_are_read(volume, run, expected, tmp_path):
    write_nxtomo(tmp_path / "scan.nxs", angles=np.radians(ANGLES), unit="rad", x_pixel_size=(500, "µm"))
    assert np.allclose(volume("scan.nxs"), 2 * expected, atol=1e-5)
    facts = run("info", "scan.nxs").events[0]
    assert (facts["format"], facts["views"], facts["darks"], facts["flats"]) == ("NXtomo", 90, 2, 3)
    assert (facts["pixel_width_mm"], facts["angles_deg"]) == (0.5, pytest.approx([0, 178]))


def test_flats_in_mid_scan_serve_from_there_on_as_on_the_wire(volume, serve, tmp_path):
    dimmer = 100 + (FRAMES - 100.0) * 0.6
    frames = np.concatenate([FRAMES[:50], dimmer[2:5], dimmer[50:]]).astype(np.float32)
    keys = [*KEYS[:50], 1, 1, 1, *KEYS[50:]]
    write_nxtomo(tmp_path / "scan.nx", frames, keys, np.r_[ANGLES[:50], 0, 0, 0, ANGLES[50:]])
    stored = volume("scan.nx")
    assert_is_the_disc(stored)
    served = serve(*SMALL, "network.slices_socket=push")
    messages = [message([PROJECTION, FLAT, DARK][key], keys[:n].count(key), frames[n]) for n, key in enumerate(keys)]
    send_all(served.socket(zmq.PUSH, "rows"), [*messages, message(END, 90)])
    assert np.array_equal(receive_scan(served.socket(zmq.PULL, "slices"))[1], stored)


def test_external_links_are_followed_and_a_broken_one_is_named(volume, run, expected, tmp_path):
    (tmp_path / "site/frames").mkdir(parents=True)
    with h5py.File(tmp_path / "site/frames/camera.h5", "w") as file:
        file["stack"] = FRAMES
    write_nxtomo(tmp_path / "site/scan.nxs", h5py.ExternalLink("frames/camera.h5", "/stack"))
    assert np.array_equal(volume("site/scan.nxs"), expected)
    (tmp_path / "site/frames/camera.h5").unlink()
    assert "frames/camera.h5" in run("recon", "site/scan.nxs", "-o", "x.tif", status=2).stderr


def test_of_several_entries_one_is_chosen_by_name(volume, run, expected, tmp_path):
    write_nxtomo(tmp_path / "scan.nx", FRAMES[:, ::-1], entry="entry0000")
    write_nxtomo(tmp_path / "scan.nx", entry="entry0001")
    assert "/entry0000, /entry0001" in run("recon", "scan.nx", "-o", "x.tif", status=2).stderr
    assert np.array_equal(volume("scan.nx", "nexus.entry=entry0001"), expected)


def test_diamonds_nexus_file_with_dangling_links(run, data):
    facts = run("info", data / "nexus-links/k11-18014.nxs").events[0]
    assert [facts[name] for name in ("columns", "rows", "views", "darks", "flats")] == [26, 22, 3001, 100, 100]
    assert abs(np.diff(facts["angles_deg"])[0]) == pytest.approx(180, abs=0.1)
    assert run("recon", data / "nexus-links/k11-18014.nxs", "-o", "out.h5").events[0]["complete"]


@pytest.mark.parametrize(
    "options", [{"compression": "gzip", "shuffle": True, "fletcher32": True}, {"compression": "lzf"}]
)
def test_compressed_hdf5(volume, expected, tmp_path, options):
    write_dxchange(tmp_path / "packed.h5", **options)
    assert np.array_equal(volume("packed.h5"), expected)


@pytest.mark.parametrize(
    ("code", "settings", "pack"), [(32004, (), framed_lz4), (32008, (0, 3, 2, 0, 2), bitshuffled), (32099, (), bytes)]
)
def test_lz4_and_bitshuffle_chunks_are_read_and_an_unknown_filter_is_named(
    volume, run, expected, tmp_path, code, settings, pack
):
    write_dxchange(tmp_path / "packed.h5")
    with h5py.File(tmp_path / "packed.h5", "a") as file:
        del file["exchange/data"]
        packing = {"compression": code, "compression_opts": settings, "allow_unknown_filter": True}
        views = file.create_dataset("exchange/data", (90, 6, 64), "u2", chunks=(1, 6, 64), **packing)
        for n, frame in enumerate(FRAMES[5:]):  # as detectors write them
            views.id.write_direct_chunk((n, 0, 0), pack(frame))
    if pack is bytes:
        assert "32099" in run("recon", "packed.h5", "-o", "x.tif", status=2).stderr
    else:
        assert np.array_equal(volume("packed.h5"), expected)


def test_raw_frames_with_headers_in_one_file_or_many(volume, run, expected, tmp_path):
    def write(name, frames):
        (tmp_path / name).write_bytes(
            b"H" * 10 + b"".join(b"h" * 3 + frame.astype(">u2").tobytes() for frame in frames)
        )

    (tmp_path / "views").mkdir()
    for name, frames in {"dark.raw": FRAMES[:2], "flat.raw": FRAMES[2:5], "all.raw": FRAMES[5:]}.items():
        write(name, frames)
    for n in range(90):
        write(f"views/{n}.bin", FRAMES[5 + n : 6 + n])
    words = [*SMALL, "--darks", "dark.raw", "--flats", "flat.raw", "raw.type=uint16", "raw.byte_order=big"]
    words += ["raw.header_bytes=10", "raw.frame_header_bytes=3"]
    assert np.array_equal(volume("all.raw", *words), expected)
    assert np.array_equal(volume("views", *words), expected)
    assert "raw.type" in run("info", "all.raw", status=2).stderr
    assert "all.raw" in run("recon", "all.raw", *words, "raw.header_bytes=0", "-o", "x.tif", status=2).stderr


@pytest.mark.parametrize("name", ["coffee", "earthlab", "multiframe", "spotprojection_0001"])
def test_grey_tiffs_of_other_programs_read_as_pillow_reads_them(run, data, name):
    path = data / f"tiff-kinds/{name}.tif"
    with zmq.Context() as context, context.socket(zmq.PULL) as rows, Image.open(path) as image:
        rows.rcvtimeo = 60_000
        run("send", path, "--to", f"tcp://127.0.0.1:{rows.bind_to_random_port('tcp://127.0.0.1')}")
        rows.recv_multipart()
        for page in ImageSequence.Iterator(image):
            header, pixels = rows.recv_multipart()
            sent = np.frombuffer(pixels, [None, "u1", "<u2", "<u4", "<f4"][header[6]])
            assert np.array_equal(sent, np.array(page).ravel())
        assert rows.recv_multipart()[0][5] == END


def test_a_colour_tiff_is_refused_as_such(run, data):
    assert "colour" in run("info", data / "tiff-kinds/shapes_lzw_tiled.tif", status=2).stderr
