"""The C ABI of tomoloop.h and lab.h, for ctypes, which releases the GIL during each call."""

import ctypes as c
import functools
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._pixels import pixel_type_for

Scanner = str | os.PathLike[str] | None
Settings = Mapping[str, Any] | None

DARK, FLAT, PROJECTION = 2, 3, 4
STOPPED = 6
_TYPES: dict[str, Any] = {
    "size": c.c_size_t, "i32": c.c_int32, "u32": c.c_uint32, "i64": c.c_int64, "u64": c.c_uint64, "f32": c.c_float,
    "f64": c.c_double, "text": c.c_char_p, "pointer": c.c_void_p,
}  # fmt: skip


class ScannerError(ValueError):
    """The settings, or the scan, cannot be used."""


class LibraryError(RuntimeError):
    """The library is absent, a call was not allowed, or the GPU or the system has failed."""


def _fields(*runs: str) -> list[tuple[str, Any]]:
    """Each run is a type and its names. Every struct begins with its size."""
    return [(name, _TYPES[run.split()[0]]) for run in ("size size", *runs) for name in run.split()[1:]]


class Sized(c.Structure):
    def __init__(self, **values: Any) -> None:
        super().__init__(size=c.sizeof(self), **values)


class Rows(Sized):
    _fields_ = _fields(
        "i32 kind pixel_type", "i64 frame", "i32 first_row row_count", "u32 has", "f32 monitor", "f64 angle_deg z_mm"
    )


class RawSlice(Sized):
    _fields_ = _fields(
        "u32 scan", "i32 nx ny is_preview", "i64 index views_missing", "f64 z_mm", "pointer pixels", "text findings"
    )


class Report(Sized):
    _fields_ = _fields(
        "u32 scan", "i32 complete", "i64 views_expected views_missing slices", "text json", "i64 verdict"
    )


class RawObject(Sized):
    _fields_ = _fields(
        "u32 scan",
        "i32 complete",
        "i64 number verdict",
        "i32 nx ny",
        "i64 nz",
        "f64 first_z_mm last_z_mm",
        "pointer voxels",
        "text label file json",
    )


class Layout(Sized):
    _fields_ = _fields(
        "i32 columns rows",
        "i64 views",
        "i32 nx ny",
        "i64 nz",
        "f64 voxel_mm slice_mm first_x_mm first_y_mm",
        "size slot_bytes memory_bytes",
        "text backend scanner warnings page_url recording",
    )


def _callback(*arguments: Any, result: Any = None) -> Any:
    return c.CFUNCTYPE(result, c.c_void_p, *arguments)


class Options(Sized):
    _fields_ = [
        *_fields("text scanner_file scanner_text"),
        ("overrides", c.POINTER(c.c_char_p)),
        ("override_count", c.c_size_t),
        ("on_slice", _callback(c.POINTER(RawSlice))),
        ("on_preview", _callback(c.POINTER(RawSlice))),
        ("on_scan", _callback(c.POINTER(Report))),
        ("user", c.c_void_p),
        ("on_object", _callback(c.POINTER(RawObject))),
        *_fields("text output recording", "i32 overwrite serve_page")[1:],
    ]


class Job(Sized):
    _fields_ = [
        *_fields("i32 columns rows", "i64 views darks flats", "pointer angles_deg z_mm monitor"),
        ("read", _callback(c.c_int32, c.c_int64, c.c_int32, c.c_int32, c.c_void_p, result=c.c_int32)),
        ("on_layout", _callback(c.POINTER(Layout))),
        ("on_progress", _callback(c.c_double, result=c.c_int32)),
        ("on_note", _callback(c.c_char_p)),
        ("on_frame", _callback(c.POINTER(Rows), c.c_void_p)),
        ("poses", c.c_void_p),
    ]


_FUNCTIONS = {
    "create": "pointer pointer",
    "destroy": "pointer",
    "begin": "pointer u32",
    "push": "pointer pointer pointer size",
    "pose": "pointer i64 pointer",
    "end": "pointer",
    "abort": "pointer",
    "label": "pointer f64 text",
    "get_layout": "pointer pointer",
    "reconstruct": "pointer pointer",
    "calibrate": "pointer pointer text f64 u32",
    "simulate": "pointer pointer text u32 u64 i64",
    "projector_create": "pointer pointer pointer",
    "projector_destroy": "pointer",
    "project": "pointer pointer pointer",
    "backproject": "pointer pointer pointer",
}


@functools.cache
def _library() -> c.CDLL:
    own = Path(__file__).parent / "lib/libtomoloop.so.1"
    path = os.environ.get("TOMOLOOP_LIBRARY") or (str(own) if own.exists() else own.name)
    try:
        library = c.CDLL(path)
        for name, types in _FUNCTIONS.items():
            getattr(library, f"tomoloop_{name}").argtypes = [_TYPES[word] for word in types.split()]
    except (OSError, AttributeError) as error:
        cure = "Install tomoloop's wheel or its Debian package, and the libraries that it is built against."
        raise LibraryError(f"libtomoloop cannot be used: {error}. {cure}") from None
    library.tomoloop_last_error.restype = c.c_char_p
    return library


def call(name: str, *arguments: Any) -> None:
    """Raises the error of a call that fails. One that was stopped has none."""
    result = getattr(_library(), f"tomoloop_{name}")(*arguments)
    if result not in (0, STOPPED):
        cause = _library().tomoloop_last_error().decode(errors="replace").partition(": ")[2]
        raise {1: ValueError, 2: ScannerError}.get(result, LibraryError)(cause)


def attach(struct: Sized, **functions: Any) -> None:
    """Sets callbacks, which then live as long as the struct. They are not given the `user`."""
    types = {field[0]: field[1] for field in struct._fields_}
    for name, function in functions.items():
        setattr(struct, name, types[name](lambda _, *arguments, function=function: function(*arguments)))


def _assignments(settings: Mapping[str, Any], prefix: str = "") -> Iterator[bytes]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _assignments(value, f"{prefix}{key}.")
        elif isinstance(value, str | os.PathLike):
            yield os.fsencode(f"{prefix}{key}={os.fspath(value)}")
        else:
            yield f"{prefix}{key}={json.dumps(np.asarray(value).tolist())}".encode()


def options_for(scanner: Scanner, settings: Settings) -> Options:
    """`scanner` is a preset's name, a file, or TOML text of several lines. Keys may be dotted or nested."""
    overrides = list(_assignments(settings or {}))
    options = Options(overrides=(c.c_char_p * len(overrides))(*overrides), override_count=len(overrides))
    if isinstance(scanner, str) and "\n" in scanner:
        options.scanner_text = scanner.encode()
    elif scanner is not None:
        options.scanner_file = os.fsencode(scanner)
    return options


def borrowed(address: int, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """The library's memory as an array, which must not outlast the callback."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory: Any = (c.c_char * size).from_address(address) if size else b""
    return np.frombuffer(memory, np.dtype(dtype)).reshape(shape)


def sent_type(dtype: np.dtype[Any], name: str) -> np.dtype[Any]:
    if dtype.kind not in "buif":
        raise TypeError(f"{name} are of type {dtype}, and have to be real numbers.")
    return pixel_type_for(dtype)
