"""The streaming loop, in this process."""

import ctypes
import json
import queue
import re
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _library as lib
from ._pixels import PIXEL_TYPES, pose_bytes
from .slices import Object, Slice

Product = Slice | Object | dict[str, Any] | BaseException


def object_from(raw: lib.RawObject) -> Object:
    return Object(json.loads(raw.json), lib.borrowed(raw.voxels, (raw.nz, raw.ny, raw.nx)).copy())


def _destroy(handle: ctypes.c_void_p, _callbacks: lib.Options) -> None:
    lib.call("destroy", handle)


class Engine:
    """Push a scan's frames, and take its slices and objects as they are made.

        with Engine("conveyor", slices=False) as engine:
            engine.begin()
            for frame in flats:
                engine.push_flat(frame)
            for frame in views:
                engine.push(frame)
                for bag in engine.ready(): ...
            for bag in engine.end(): ...

    What has not been taken piles up, so take it as you push. It is for one thread at a time.
    """

    def __init__(
        self, scanner: lib.Scanner = None, settings: lib.Settings = None, *, slices: bool = True, previews: bool = False
    ) -> None:
        products: queue.SimpleQueue[Product] = queue.SimpleQueue()
        units: list[str] = []

        def slice_from(raw: lib.RawSlice) -> Slice:
            pixels = lib.borrowed(raw.pixels, (raw.ny, raw.nx)).copy()
            return Slice(raw.scan, raw.index, raw.z_mm, units[0], raw.views_missing, bool(raw.is_preview), pixels)

        def queued(convert: Any) -> Any:
            def put(pointer: Any) -> None:
                try:
                    products.put(convert(pointer.contents))
                except BaseException as error:
                    products.put(error)

            return put

        options = lib.options_for("\n" if scanner is None else scanner, settings)
        lib.attach(options, on_scan=queued(lambda raw: json.loads(raw.json)), on_object=queued(object_from))
        lib.attach(
            options, **{name: queued(slice_from) for name, on in (("on_slice", slices), ("on_preview", previews)) if on}
        )
        self._products = products
        self._handle = ctypes.c_void_p()
        lib.call("create", ctypes.byref(options), ctypes.byref(self._handle))
        self._finalizer = weakref.finalize(self, _destroy, ctypes.c_void_p(self._handle.value), options)
        layout = lib.Layout()
        lib.call("get_layout", self._handle, ctypes.byref(layout))
        self.scanner: str = layout.scanner.decode(errors="replace")
        """TOML, with every setting that shapes the slices."""
        units.append("HU" if re.search(r'^units = "hounsfield"', self.scanner, re.MULTILINE) else "1/mm")
        self.frame_shape: tuple[int, int] = (layout.rows, layout.columns)
        self.report: dict[str, Any] = {}
        """The scan event of the last scan whose products have all been taken."""
        self._scan = 0
        self._open_scans = 0
        self._counts: dict[int, int] = {}

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._handle = ctypes.c_void_p()
        self._finalizer()

    def begin(self, scan: int | None = None) -> None:
        """By default, scans count from 1."""
        number = self._scan + 1 if scan is None else scan
        lib.call("begin", self._handle, number)
        self._scan, self._counts = number, {}
        self._open_scans += 1

    def push_dark(self, frame: ArrayLike) -> None:
        self._push(frame, lib.Rows(kind=lib.DARK), None)

    def push_flat(self, frame: ArrayLike, monitor: float | None = None) -> None:
        self._push(frame, lib.Rows(kind=lib.FLAT, has=0 if monitor is None else 4, monitor=monitor or 0), None)

    def push(
        self,
        frame: ArrayLike,
        angle_deg: float | None = None,
        z_mm: float | None = None,
        monitor: float | None = None,
        view: int | None = None,
        pose: ArrayLike | None = None,
    ) -> None:
        """A projection. It waits while the loop is behind. Give `view`, its number, if views before it were lost."""
        has = sum(1 << n for n, value in enumerate((angle_deg, z_mm, monitor)) if value is not None)
        self._push(
            frame,
            lib.Rows(kind=lib.PROJECTION, has=has, angle_deg=angle_deg or 0, z_mm=z_mm or 0, monitor=monitor or 0),
            view,
            pose,
        )

    def _push(self, frame: ArrayLike, rows: lib.Rows, number: int | None, pose: ArrayLike | None = None) -> None:
        pixels = np.atleast_2d(frame)
        if pixels.shape != self.frame_shape:
            raise ValueError(f"The frame has the shape {pixels.shape}, and the scanner's {self.frame_shape}.")
        pixels = np.ascontiguousarray(pixels, lib.sent_type(pixels.dtype, "The pixels"))
        rows.pixel_type = PIXEL_TYPES[pixels.dtype.name]
        rows.frame = self._counts.get(rows.kind, 0) if number is None else number
        if pose is not None:
            lib.call("pose", self._handle, rows.frame, pose_bytes(pose))
        lib.call("push", self._handle, ctypes.byref(rows), pixels.ctypes.data, pixels.nbytes)
        self._counts[rows.kind] = rows.frame + 1

    def label(self, z_mm: float, label: str) -> None:
        """Names the object at a table position."""
        lib.call("label", self._handle, z_mm, label.encode())

    def ready(self) -> Iterator[Slice | Object]:
        """What has been made so far. It does not wait."""
        while not self._products.empty():
            yield from self._take()

    def end(self, abort: bool = False) -> Iterator[Slice | Object]:
        """Closes the scan. The result waits for all that is still to come of it; after that, `report` is the scan's."""
        lib.call("abort" if abort else "end", self._handle)
        return self._rest()

    def _rest(self) -> Iterator[Slice | Object]:
        while self._open_scans > 0:
            yield from self._take()

    def _take(self) -> Iterator[Slice | Object]:
        product = self._products.get()
        if isinstance(product, BaseException):
            raise product
        if isinstance(product, dict):
            self.report = product
            self._open_scans -= 1
        else:
            yield product
