"""Limit BLAS, the linear algebra library, to one thread while sdmc's own threads are running.

After a matrix product its idle threads keep the cores busy for a while, which slows ours.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limits = threading.Lock(), ExitStack()
_callers = 0


@cache
def _libraries(with_scipys: bool) -> ThreadpoolController:
    """Find the loaded BLAS libraries, which is slow. Look again once SciPy has loaded its own."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context with one BLAS thread. Calls may overlap: the last to leave restores the count."""
    global _callers
    with _lock:
        if not _callers:
            libraries = _libraries("scipy.linalg" in sys.modules)
            _limits.enter_context(libraries.limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limits.close()
