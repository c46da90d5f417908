"""One long call of the library, on a thread of its own, so that the caller's can show progress and take Ctrl-C."""

import ctypes
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _library as lib
from ._pixels import PIXEL_TYPES

Progress = Callable[[float], object] | bool | None


def as_stack(frames: Any, name: str, missing_axis: int) -> Any:
    """Arrays, memory maps and HDF5 datasets stay as they are, and are read a frame at a time."""
    if not all(hasattr(frames, attribute) for attribute in ("shape", "dtype", "__getitem__")) or not isinstance(
        frames.dtype, np.dtype
    ):
        frames = np.asarray(frames)
    if len(frames.shape) == 2:
        frames = np.expand_dims(frames, missing_axis)
    if len(frames.shape) != 3 or 0 in frames.shape:
        raise ValueError(f"{name} have the shape {frames.shape}, and have to be [frame, row, column].")
    return frames


class Job:
    def __init__(self, scanner: lib.Scanner, settings: lib.Settings) -> None:
        self.options = lib.options_for(scanner, settings)
        self.struct = lib.Job()
        self.notes: list[str] = []
        self._lists: list[NDArray[Any]] = []
        self._stacks: dict[int, Any] = {}
        self._errors: list[BaseException] = []
        self._share = 0.0
        lib.attach(self.struct, on_progress=self._watch)
        self.on(self.struct, on_note=lambda text: self.notes.append(text.decode(errors="replace")))

    def on(self, struct: lib.Sized, **functions: Callable[..., Any]) -> None:
        """The first error of a callback stops the call, and is raised by `run`."""

        def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
            def run(*arguments: Any) -> Any:
                try:
                    return 0 if self._errors else function(*arguments)
                except BaseException as error:
                    self._errors.append(error)
                    return 0

            return run

        lib.attach(struct, **{name: guarded(function) for name, function in functions.items()})

    def take_lists(self, **lists: ArrayLike | None) -> None:
        for name, given in lists.items():
            if given is None:
                continue
            values = np.ascontiguousarray(given, "f4" if name == "monitor" else "f8")
            self.struct.views = self.struct.views or len(values)
            if name == "poses" and values.shape not in ((self.struct.views, 12), (self.struct.views, 4, 3)):
                raise ValueError(f"poses has the shape {values.shape}, and has to be ({self.struct.views}, 12).")
            if name != "poses" and values.shape != (self.struct.views,):
                raise ValueError(f"{name} has the shape {values.shape}, and there are {self.struct.views} views.")
            self._lists.append(values)
            setattr(self.struct, name, values.ctypes.data)

    def take_frames(self, projections: Any, flats: Any, darks: Any) -> None:
        """A single image of projections is a sinogram. One of flats or darks is one frame, or lines for a sinogram."""
        views = self._stacks[lib.PROJECTION] = as_stack(projections, "projections", 1)
        lib.sent_type(views.dtype, "projections")
        self.struct.views, self.struct.rows, self.struct.columns = views.shape
        for kind, name, frames in ((lib.FLAT, "flats", flats), (lib.DARK, "darks", darks)):
            if frames is None:
                continue
            frames = np.atleast_2d(frames) if np.ndim(frames) == 1 else frames
            stack = self._stacks[kind] = as_stack(frames, name, int(views.shape[1] == 1))
            lib.sent_type(stack.dtype, name)
            if tuple(stack.shape[1:]) != tuple(views.shape[1:]):
                raise ValueError(f"{name} have frames of {stack.shape[1:]}, and the projections of {views.shape[1:]}.")
            setattr(self.struct, name, stack.shape[0])
        self.on(self.struct, read=self._read)

    def _read(self, kind: int, frame: int, first: int, count: int, address: int) -> int:
        stack = self._stacks[kind]
        dtype = lib.sent_type(stack.dtype, "frames")
        lib.borrowed(address, stack.shape[1:], dtype)[first : first + count] = stack[frame, first : first + count]
        return PIXEL_TYPES[dtype.name]

    def _watch(self, share: float) -> int:
        self._share = share
        return len(self._errors)

    def run(self, function: str, *arguments: Any, progress: Progress = False) -> None:
        done = threading.Event()

        def work() -> None:
            try:
                lib.call(function, ctypes.byref(self.options), ctypes.byref(self.struct), *arguments)
            except BaseException as error:
                self._errors.append(error)
            done.set()

        has_bar = progress is True or (progress is None and sys.stderr is not None and sys.stderr.isatty())

        def show(share: float) -> None:
            if callable(progress):
                progress(share)
            elif has_bar:
                print(f"\r{function} [{'#' * round(30 * share):<30}] {share:4.0%}", end="", file=sys.stderr, flush=True)

        thread = threading.Thread(target=work, name="tomoloop")
        try:
            thread.start()
            while not done.wait(0.1):
                show(self._share)
            if not self._errors:
                show(1.0)
        except BaseException as error:
            self._errors.insert(0, error)
        if thread.ident is not None:
            thread.join()
        if has_bar:
            print(file=sys.stderr)
        # The callbacks refer to this job, and would keep the caller's arrays until the next collection of cycles.
        self.options, self.struct, self._stacks = lib.Options(), lib.Job(), {}
        if self._errors:
            raise self._errors[0]
