"""Split a study's time into tracing, compiling and computing."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import jax

from sdmc.simulation.jax_engine.program import Program

_PHASES = {
    "jaxpr_trace_duration": "tracing",
    "jaxpr_to_mlir_module_duration": "tracing",
    "backend_compile_duration": "compiling",
}
Spans = dict[str, list[tuple[float, float]]]


@contextmanager
def watching() -> Iterator[Spans]:
    """Collect the start and the end of each piece of work, by its phase."""
    spans: Spans = defaultdict(list)
    call = Program.__call__

    def note(event: str, start: float, end: float, **_: Any) -> None:
        if phase := _PHASES.get(event.rpartition("/")[2]):
            spans[phase].append((start, end))

    def timed(*arguments: Any) -> Any:
        start, result = time.time(), call(*arguments)
        spans["computing"].append((start, time.time()))
        return result

    jax.monitoring.register_event_time_span_listener(note)
    try:
        with mock.patch.object(Program, "__call__", timed):
            yield spans
    finally:
        jax.monitoring.unregister_event_time_span_listener(note)


def seconds_in(spans: list[tuple[float, float]]) -> float:
    """Return the time during which at least one span was open."""
    total = reached = 0.0
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total
