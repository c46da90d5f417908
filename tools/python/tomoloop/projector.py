"""The system matrix of the iterative methods, for solvers of your own."""

import ctypes
import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _library as lib
from ._job import Job


class Projector:
    """Takes a volume in 1/mm to its line integrals, and back by the transpose. `recon.projector` chooses the model.

    It has what SciPy asks of a linear operator, so `scipy.sparse.linalg.lsqr(projector, integrals.ravel())` works.
    """

    dtype = np.dtype(np.float32)

    def __init__(
        self,
        scanner: lib.Scanner = None,
        settings: lib.Settings = None,
        angles_deg: ArrayLike | None = None,
        z_mm: ArrayLike | None = None,
        poses: ArrayLike | None = None,
    ) -> None:
        shapes: list[tuple[int, int, int]] = []

        def note(pointer: Any) -> None:
            layout = pointer.contents
            shapes.extend([(layout.views, layout.rows, layout.columns), (layout.nz, layout.ny, layout.nx)])

        job = Job(scanner, settings)
        job.take_lists(angles_deg=angles_deg, z_mm=z_mm, poses=poses)
        job.on(job.struct, on_layout=note)
        self._handle = ctypes.c_void_p()
        job.run("projector_create", ctypes.byref(self._handle))
        weakref.finalize(self, lib.call, "projector_destroy", self._handle)
        self.views_shape, self.volume_shape = shapes
        self.shape = (math.prod(self.views_shape), math.prod(self.volume_shape))

    def forward(self, volume: ArrayLike) -> NDArray[np.float32]:
        """From [z, y, x] to [view, row, column]."""
        return self._multiply("project", volume, self.volume_shape, self.views_shape)

    def back(self, views: ArrayLike) -> NDArray[np.float32]:
        return self._multiply("backproject", views, self.views_shape, self.volume_shape)

    def matvec(self, volume: ArrayLike) -> NDArray[np.float32]:
        return self.forward(np.reshape(volume, self.volume_shape)).ravel()

    def rmatvec(self, views: ArrayLike) -> NDArray[np.float32]:
        return self.back(np.reshape(views, self.views_shape)).ravel()

    def _multiply(
        self, function: str, given: ArrayLike, shape: tuple[int, ...], result_shape: tuple[int, ...]
    ) -> NDArray[np.float32]:
        values = np.ascontiguousarray(given, np.float32)
        if values.shape != shape:
            raise ValueError(f"The array has the shape {values.shape}, and has to have {shape}.")
        result = np.empty(result_shape, np.float32)
        lib.call(function, self._handle, values.ctypes.data, result.ctypes.data)
        return result
