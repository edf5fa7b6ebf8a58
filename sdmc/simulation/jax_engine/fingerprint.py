"""Identify a study's programs, so that they and their outcomes are reused only if unchanged."""

import functools
import hashlib
import uuid
from typing import Any

import jax

from sdmc.compiler import cache
from sdmc.compiler.forms import chosen_forms
from sdmc.compiler.jaxprs import constants_of
from sdmc.compiler.programs import is_plain, jax_settings
from sdmc.core.execution import in_threads
from sdmc.simulation.digest import is_from_library
from sdmc.simulation.jax_engine.stages import Stage
from sdmc.simulation.study import Study


def shipped_name(study: Study) -> str | None:
    """Name a study that is all sdmc's own code. The cache adds that source, so no trace is needed.

    Its programs may be traced later, in other threads, so those must see the same settings of JAX.
    """
    names = [_own_function(function) for function in (study.generate, study.analyse)]
    if None in names or cache.folder("programs") is None:
        return None
    (elsewhere,) = in_threads(lambda _: program_settings(), [None], 1)
    axes = study.sample_axes, study.analysis_axes
    return (
        repr((names, axes, study.unit, study.level, elsewhere))
        if elsewhere == program_settings()
        else None
    )


def _own_function(function: Any) -> str | None:
    options: Any = ()
    maker = type(function).__module__.partition(".")[0]  # Hydra has a kind of partial of its own
    if isinstance(function, functools.partial) and maker in ("functools", "hydra"):
        function, options = function.func, (function.args, function.keywords)
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    is_ours = str(module).startswith("sdmc.") and is_from_library(function)
    return f"{module}.{name}{options!r}" if is_ours and is_plain(options) else None


def program_settings() -> str:
    return repr((jax_settings() | {"jax_default_device": None}, chosen_forms()))


def fingerprint(stage: Stage, seen: dict[int, Any]) -> str:
    """Digest all that a stage computes, alike in any process. ``seen`` is as in `structure`."""

    def from_text() -> str:
        # The CPU's text, so that a machine without a GPU finds what GPU jobs stored.
        traced = jax.jit(lambda *given: stage(*given), keep_unused=True).trace(*stage.arguments)
        text = traced.lower(lowering_platforms=("cpu",)).as_text()
        if "callback" in text:  # which may do anything
            text += uuid.uuid4().hex
        # The text may leave out a large constant.
        return hashlib.sha256((text + "".join(constants_of(traced.jaxpr))).encode()).hexdigest()

    return cache.in_memory((program_settings(), stage.structure(seen)), from_text)
