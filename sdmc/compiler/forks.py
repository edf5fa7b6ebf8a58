"""Detect a process that was forked after JAX started. It has lost JAX's threads, and would hang."""

import os
import sys

_forked_with_jax = False


def _jax_has_started() -> bool:
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _note_fork() -> None:
    global _forked_with_jax
    _forked_with_jax = _jax_has_started()


def refuse_forked_child() -> None:
    if _forked_with_jax:
        raise RuntimeError(
            "This process was forked from one that had used JAX, and would hang. Start workers "
            "with spawn, as in multiprocessing.get_context('spawn').Pool()."
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
    # If sdmc is first imported after the fork, the sign is that JAX has started but the process has
    # only one thread.
    if os.path.isdir("/proc/self/task") and len(os.listdir("/proc/self/task")) == 1:
        _note_fork()
