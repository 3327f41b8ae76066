"""How the cores are shared.

NumPy and SciPy each bring a BLAS thread pool. On the small matrices of a fit the two pools compete and run
several times slower than one thread. So BLAS is held to one thread, and the cores go to independent blocks
of work instead. The blocks don't depend on the thread count, so neither does the result.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from vfcli.support import cores

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Unset inside the pool's own threads, so nested work runs in place and cannot deadlock.
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)
_managed: ContextVar[bool] = ContextVar("managed", default=False)


@cache
def _blas() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    from vfcli.support.fortran import wrappers

    # SciPy's BLAS must be loaded to be found.
    wrappers("blas")
    return ThreadpoolController().select(user_api="blas")


class BlasHold:
    """The BLAS limit belongs to the process. So of overlapping calls, the first sets it and the last restores it.

    threadpoolctl lets only one living thread change the limit, so each change is made by a thread that then ends.
    """

    def __init__(self) -> None:
        self._lock, self._callers, self._threads = threading.Lock(), 0, 1
        self._limit: Any = None

    def __enter__(self) -> int:
        """The number of threads that BLAS had before any caller held it."""
        with self._lock:
            if not self._callers:
                # threadpoolctl cannot see every BLAS, such as Apple's Accelerate.
                counts = [library.num_threads for library in _blas().lib_controllers]
                self._threads = min(counts) if counts else cores.allowed()
                self._limit = _in_own_thread(lambda: _blas().limit(limits=1)) if max(counts, default=1) > 1 else None
            self._callers += 1
            return self._threads

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if self._limit and not self._callers:
                _in_own_thread(self._limit.restore_original_limits)


def _in_own_thread(work: Callable[[], Result]) -> Result:
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work).result()


_blas_hold = BlasHold()


@contextmanager
def _one_blas_thread() -> Iterator[int]:
    """Gives the number of threads that BLAS would have had."""
    if cores.claimed:
        yield cores.claimed
        return
    # A BLAS built on OpenMP has a limit for each thread, and a caller's own limit shuts other threads out.
    with _blas_hold as allowed, _blas().limit(limits=1):
        yield allowed


@contextmanager
def manage_threads(count: int | None = None) -> Iterator[None]:
    """Let `parallel_map` use `count` threads; by default, as many as BLAS was allowed."""
    if _managed.get():
        yield
        return
    with _one_blas_thread() as allowed:
        helpers = (count or allowed) - 1
        pool = ThreadPoolExecutor(helpers) if helpers else None
        tokens = _managed.set(True), _pool.set((pool, helpers) if pool else None)
        try:
            yield
        finally:
            _managed.reset(tokens[0])
            _pool.reset(tokens[1])
            if pool:
                pool.shutdown(wait=False, cancel_futures=True)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` of each item, in order."""
    items, helpers = list(items), _pool.get()
    if helpers is None or len(items) < 2:
        return [work(item) for item in items]
    waiting, results = list(enumerate(items))[::-1], dict[int, Result]()

    def drain() -> None:
        try:
            while True:
                try:
                    index, item = waiting.pop()
                except IndexError:
                    return
                results[index] = work(item)
        finally:
            waiting.clear()

    # The caller works too: a block takes little longer than a thread takes to wake.
    pool, count = helpers
    token = _pool.set(None)
    futures = [pool.submit(copy_context().run, drain) for _ in range(min(count, len(items) - 1))]
    try:
        drain()
    finally:
        _pool.reset(token)
    for future in futures:
        if not future.cancel():
            future.result()
    return [results[index] for index in range(len(items))]
