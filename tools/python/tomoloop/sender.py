"""The detector's end of the row socket."""

import math
import struct
import time
from typing import Any

import numpy as np
import zmq
from numpy.typing import ArrayLike, NDArray

from ._link import Keys, Link
from ._pixels import PIXEL_TYPES, pixel_type_for, pose_bytes

_HEADER = struct.Struct("<4sBBBBIIQIIddQfI")
_BEGIN, _DARK, _FLAT, _PROJECTION, _END, _ABORT, _POSE = range(1, 8)


def _on_the_wire(pixels: ArrayLike) -> NDArray[Any]:
    frame = np.atleast_2d(pixels)
    if frame.ndim != 2 or frame.size == 0 or frame.dtype.kind not in "uif":
        raise ValueError(f"A frame is [rows, columns] of numbers, not {frame.shape} of {frame.dtype}.")
    return np.ascontiguousarray(frame, pixel_type_for(frame.dtype).newbyteorder("<"))


class Sender(Link):
    """Sends scans to a loop whose row socket is PULL. It waits while the loop is busy.

    Frames are [rows, columns]. Other types than uint8, uint16, uint32 and float32 are sent as float32.
    Leaving a `with` block aborts a scan that has not been ended.
    """

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5550",
        *,
        bind: bool = False,
        keys: Keys | None = None,
        timeout_s: float | None = None,
    ) -> None:
        super().__init__(zmq.PUSH, endpoint, timeout_s, keys, bind, queue=16)
        self._scan = 0
        self._counts: dict[int, int] | None = None

    def begin(self, scan: int | None = None) -> int:
        """Returns the scan's number, which is by default the last one's plus 1."""
        if self._counts is not None:
            raise RuntimeError("A scan is open. End or abort it first.")
        if scan is not None and not 0 <= scan < 2**32:
            raise ValueError("A scan's number has 32 bits and no sign.")
        self._scan = self._scan + 1 if scan is None else scan
        self._mark(_BEGIN)
        self._counts = {_DARK: 0, _FLAT: 0, _PROJECTION: 0}
        return self._scan

    def dark(self, pixels: ArrayLike) -> None:
        self._frame(_DARK, pixels)

    def flat(self, pixels: ArrayLike, *, monitor: float = math.nan) -> None:
        self._frame(_FLAT, pixels, monitor=monitor)

    def view(
        self,
        pixels: ArrayLike,
        *,
        index: int | None = None,
        angle_deg: float = math.nan,
        z_mm: float = math.nan,
        monitor: float = math.nan,
        pose: ArrayLike | None = None,
    ) -> None:
        """Give `index` after a view was lost. Without an angle or z, or a pose, the scanner file's hold."""
        if index is not None and index < 0:
            raise ValueError("Views count from 0.")
        frame = _on_the_wire(pixels)
        if pose is not None:
            self._mark(_POSE, self._open_counts()[_PROJECTION] if index is None else index, pose_bytes(pose))
        self._frame(_PROJECTION, frame, index, angle_deg, z_mm, monitor)

    def end(self) -> None:
        self._mark(_END, self._open_counts()[_PROJECTION])
        self._counts = None

    def abort(self) -> None:
        self._open_counts()
        self._counts = None
        self._mark(_ABORT)

    def close(self) -> None:
        """Gives what is queued up to `timeout_s` to leave, or ten minutes without one."""
        if self._socket.closed:
            return
        patience_s = 600 if self._timeout_s is None else self._timeout_s
        if self._counts is not None:
            patience_s = min(patience_s, 5)
            if self._socket.poll(round(1000 * patience_s), zmq.POLLOUT):
                self.abort()
        self._socket.setsockopt(zmq.LINGER, round(1000 * patience_s))
        super().close()

    def _open_counts(self) -> dict[int, int]:
        if self._counts is None:
            raise RuntimeError("No scan is open. Call begin() first.")
        return self._counts

    def _mark(self, kind: int, number: int = 0, *parts: bytes) -> None:
        nan = math.nan
        header = _HEADER.pack(b"TOMO", 1, kind, 0, 0, self._scan, 0, number, 0, 0, nan, nan, time.time_ns(), nan, 0)
        self._send([header, *parts])

    def _frame(
        self,
        kind: int,
        pixels: ArrayLike,
        index: int | None = None,
        angle_deg: float = math.nan,
        z_mm: float = math.nan,
        monitor: float = math.nan,
    ) -> None:
        counts = self._open_counts()
        frame = _on_the_wire(pixels)
        rows, columns = frame.shape
        number = counts[kind] if index is None else index
        place = (self._scan, columns, number, 0, rows, angle_deg, z_mm)
        header = _HEADER.pack(b"TOMO", 1, kind, PIXEL_TYPES[frame.dtype.name], 0, *place, time.time_ns(), monitor, 0)
        self._send([header, frame.data])
        counts[kind] = max(counts[kind], number + 1)
