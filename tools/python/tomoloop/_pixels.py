"""The types of pixel that tomoloop takes, on the wire and in the library alike."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

PIXEL_TYPES = {"uint8": 1, "uint16": 2, "uint32": 3, "float32": 4}


def pixel_type_for(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """In this machine's byte order. Small unsigned integers stay, so that their top code still means saturation."""
    return np.dtype(dtype.name if dtype.name in PIXEL_TYPES else "float32")


def pose_bytes(pose: ArrayLike) -> bytes:
    numbers = np.asarray(pose, "<f8")
    if numbers.shape not in ((12,), (4, 3)):
        raise ValueError(f"A pose is twelve numbers, and this has the shape {numbers.shape}.")
    return numbers.tobytes()
