"""After a product, BLAS's idle threads spin on the cores that our own threads need."""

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
    """Finding them takes milliseconds. JAX calls SciPy's, which may be loaded late."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so the last caller to leave restores it."""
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
