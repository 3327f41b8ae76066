"""How many cores vfit may use, and giving them to vfit alone in a process of its own."""

import os
import sys

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

claimed: int | None = None
"""The cores that were allowed before `claim` took them from BLAS."""


def allowed() -> int:
    limits = [os.environ.get(name, "") for name in _THREAD_SETTINGS]
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([present, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])


def claim() -> None:
    """Have BLAS start with one thread. That saves starting its pool, and loading SciPy only to limit it."""
    global claimed
    if "numpy" not in sys.modules:
        claimed = allowed()
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
