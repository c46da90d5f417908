"""Other systems' senders, on the packages that their own clients use. Each gives lists of message parts."""

import json
import struct

import bitshuffle
import cbor2
import lz4.block
import numpy as np
from support.client import disc_counts

KINDS = ["dark"] * 2 + ["flat"] * 3 + ["projection"] * 90
COUNTED = ["stream.darks=2", "stream.flats=3"]


def disc_frames(dtype=np.uint16, flat=40000):
    """A scan of the disc as one stack, in the order of KINDS. Its noise keeps compressors busy."""
    views = disc_counts(dtype=np.float64, flat=flat, dark=flat // 400)
    frames = np.concatenate([np.full((2, 6, 64), flat // 400), np.full((3, 6, 64), flat), views])
    return (frames + np.random.default_rng(1).integers(0, 2 + flat // 10000, frames.shape)).astype(dtype)


def as_json(**fields):
    return json.dumps(fields).encode()


def area_detector(frame, number, generation="1.4", **attributes):
    htype = {"1.4": "array-1.0", "1.3": ["array-1.0"], "chunk": ["chunk-1.0"]}[generation]
    shape = frame.shape if generation == "1.4" else frame.shape[::-1]
    header = as_json(htype=htype, type=frame.dtype.name, shape=shape, frame=number, encoding="", ndattr=attributes)
    return [header, frame.tobytes()]


def recastx(frame, number, kind):
    index = ["dark", "flat", "projection"].index(kind)
    return [as_json(frame=number, shape=frame.shape, image_attributes={"scan_index": index}), frame.tobytes()]


def bitshuffled(frame, block=40):
    blocks = bitshuffle.compress_lz4(frame.ravel(), block).tobytes()
    return struct.pack(">QI", frame.nbytes, block * frame.itemsize) + blocks


def framed_lz4(frame, block=200):
    """As HDF5's LZ4 filter writes it: a block that would not shrink is stored."""
    raw, packed = frame.tobytes(), struct.pack(">QI", frame.nbytes, block)
    for start in range(0, len(raw), block):
        plain = raw[start : start + block]
        stored = min(plain, lz4.block.compress(plain, store_size=False), key=len)
        packed += struct.pack(">I", len(stored)) + stored
    return packed


def dectris_v1(frames, series=1, encoding="bs", mask=None, **settings):
    rows, columns = frames.shape[1:]
    start = [as_json(htype="dheader-1.0", series=series, header_detail="basic" if mask is None else "all")]
    start.append(as_json(nimages=len(frames), ntrigger=1, x_pixels_in_detector=columns, **settings))
    if mask is not None:
        start += [as_json(htype="dflatfield-1.0", shape=[columns, rows], type="float32"), bytes(4 * mask.size)]
        start += [as_json(htype="dpixelmask-1.0", shape=[columns, rows], type="uint32"), mask.astype("<u4").tobytes()]
        start += [as_json(htype="dcountrate_table-1.0", shape=[2, 1], type="float32"), bytes(8), b"an appendix"]
    yield start
    for number, frame in enumerate(frames):
        if encoding == "bs":
            name, blob = f"bs{8 * frame.itemsize}-lz4<", bitshuffled(frame)
        elif encoding == "lz4<":
            name, blob = encoding, lz4.block.compress(frame.tobytes(), store_size=False)
        else:
            name, blob = encoding, frame.astype(frame.dtype.newbyteorder(encoding)).tobytes()
        yield [
            as_json(htype="dimage-1.0", series=series, frame=number, hash="0"),
            as_json(htype="dimage_d-1.0", shape=[columns, rows], type=frame.dtype.name, encoding=name, size=len(blob)),
            blob,
            as_json(htype="dconfig-1.0", start_time=2**40, stop_time=2**41, real_time=2**40),
        ]
    yield [as_json(htype="dseries_end-1.0", series=series)]


def cbor_array(frame, encoding):
    content = frame.tobytes()
    if encoding == "bslz4":
        content = cbor2.CBORTag(56500, ["bslz4", frame.itemsize, bitshuffled(frame)])
    elif encoding == "lz4":
        content = cbor2.CBORTag(56500, ["lz4", 0, framed_lz4(frame)])
    return cbor2.CBORTag(40, [frame.shape, cbor2.CBORTag({1: 64, 2: 69, 4: 70}[frame.itemsize], content)])


def dectris_v2(frames, series=1, encoding="bslz4", mask=None, **settings):
    def message(kind, **fields):
        user = {"nested": [1.5, None, {"deep": b"\xff"}]}
        return [b"\xd9\xd9\xf7" + cbor2.dumps({"type": kind, "user_data": user, "series_id": series, **fields})]

    if mask is not None:
        settings["pixel_mask"] = {"threshold_1": cbor_array(mask.astype("<u4"), encoding)}
    date = cbor2.CBORTag(0, "2026-01-01T00:00:00Z")
    yield message("start", arm_date=date, number_of_images=len(frames), channels=["threshold_1"], **settings)
    for number, frame in enumerate(frames):
        data = {"threshold_1": cbor_array(frame, encoding), "threshold_2": cbor_array(frame // 2, encoding)}
        yield message("image", image_id=number, start_time=[number, 1000], data=data)
    yield message("end")
