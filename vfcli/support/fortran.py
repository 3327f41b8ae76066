"""Reaching SciPy's BLAS and LAPACK.

`import scipy.linalg` takes longer than a small fit. So its compiled modules are loaded alone, on first use. They are
private, so each is checked as it is loaded. If that fails, the public `scipy.linalg.lapack` and `blas` do all the work.
"""

import ctypes
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from typing import Any

import numpy as np

_loading = threading.Lock()
# The routines that `call` may be given, and how many integers each takes.
_INTEGERS = {
    ("lapack", "dpotrf"): 3, ("lapack", "dlaset"): 3, ("lapack", "dtrtri"): 3, ("lapack", "cheevd"): 7,
    ("lapack", "zheevd"): 7, ("blas", "dtrsm"): 4, ("blas", "cherk"): 4, ("blas", "zherk"): 4,
}  # fmt: skip


def _load(compiled: str, public: str) -> Any:
    import scipy

    spec = PathFinder.find_spec(f"scipy.linalg.{compiled}", [f"{folder}/linalg" for folder in scipy.__path__])
    with _loading, suppress(Exception):
        if spec and spec.loader and "scipy.linalg" not in sys.modules:
            module = module_from_spec(spec)
            spec.loader.exec_module(module)
            # A later import of the package must not find it there, or the package would not get it as a member.
            if "scipy.linalg" not in sys.modules:
                sys.modules.pop(spec.name, None)
            return module
    return import_module(f"scipy.linalg.{public}")


@cache
def wrappers(library: str) -> Any:
    """`scipy.linalg.blas` or `scipy.linalg.lapack`, or the compiled module behind it."""
    with suppress(Exception):
        module = _load(f"_f{library}", library)
        if (module.dpotrf([[4.0]])[0] if library == "lapack" else module.dtrsm(1.0, [[2.0]], [[4.0]])) == 2:
            return module
    return import_module(f"scipy.linalg.{library}")


@cache
def _addresses(library: str) -> dict[str, object]:
    return _load(f"cython_{library}", f"cython_{library}").__pyx_capi__


def _signature(library: str, name: str) -> bytes:
    read = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    return read(_addresses(library)[name])


@cache
def can_call() -> bool:
    """No pointer is followed before its signature is seen: `call` passes C's int, and SciPy may have wider ones."""
    with suppress(Exception):
        if all(_signature(*name).count(b" int *") == count for name, count in _INTEGERS.items()):
            square, status = np.array([4.0]), np.ones(1, np.intc)
            call("lapack", "dpotrf", b"U", 1, square, 1, status)
            return bool(square[0] == 2 and not status[0])
    return False


@cache
def _routine(library: str, name: str) -> Any:
    capsule, api, label = _addresses(library)[name], ctypes.pythonapi, _signature(library, name)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None)(pointer(capsule, label))


def call(library: str, name: str, *arguments: bytes | int | np.ndarray) -> None:
    """Run a routine of SciPy's Cython interface without the interpreter's lock.

    Nothing is checked or copied: the arrays must have the routine's own type and layout.
    """
    _routine(library, name)(*map(_reference, arguments))


def _reference(argument: bytes | int | np.ndarray) -> object:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return argument if isinstance(argument, bytes) else ctypes.byref(ctypes.c_int(argument))
