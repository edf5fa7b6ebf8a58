"""JAX's threads do not survive a fork, so a child of a process that has used it would hang."""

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
    # If sdmc is first imported in the child, the sign is that JAX has no threads left.
    if os.path.isdir("/proc/self/task") and len(os.listdir("/proc/self/task")) == 1:
        _note_fork()
