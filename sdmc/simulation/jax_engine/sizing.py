"""Choose how much one call computes, so that it fills the device and fits its memory."""

import threading
from collections.abc import Sequence

from jax import Device

from sdmc.compiler.loops import even_chunk
from sdmc.compiler.machine import affordable_threads
from sdmc.core.errors import InputError, is_out_of_memory
from sdmc.core.execution import in_threads
from sdmc.simulation.devices import gibibytes, memory_budget, sized_for_cpu
from sdmc.simulation.jax_engine.program import (
    Compiler,
    DrawCompiler,
    Executable,
    MethodCompiler,
    Program,
    Size,
)
from sdmc.simulation.jax_engine.tracing import Traced

_CPU_CACHE = 2**22  # a CPU gains nothing from a batch that outgrows it
_CELLS_IN_A_CALL = 16
# A batched program compiles more slowly, which on a CPU pays only if it saves this many calls.
CALLS_WORTH_BATCHING = 500
_LARGEST_BATCH = 5000
# A batch is one of these, so that a round number of replications leaves little padding.
_ROUND_BATCHES = [size for size in range(1, _LARGEST_BATCH + 1) if 10_000 % size == 0]
_SMALLEST = Size(1, 1)


def first_size(
    stages: Sequence[Compiler], cells: int, devices: list[Device], memory: int, wanted: int
) -> Size:
    """Guess the size of a call, so that compiling once is usually enough.

    ``wanted`` is how many replications are to be run in all. That matters on a CPU only, so that a
    GPU's one program serves short, long and resumed runs.
    """
    block = even_chunk(cells, _CELLS_IN_A_CALL)
    if not sized_for_cpu(devices):
        needed = max(stage.guessed_bytes(Size(1, block), devices[0]) for stage in stages)
        return Size(_round_batch(memory_budget(devices, memory) / needed), block)
    share = -(-wanted // len(devices))
    room = _CPU_CACHE // (block * max(stage.cpu_bytes() for stage in stages))
    if room < 4 or share * cells < CALLS_WORTH_BATCHING * block:
        return Size(1, block)
    return Size(_round_batch(min(room, 100 if share < 4 * _LARGEST_BATCH else room)), block)


def fit_program(
    draw: DrawCompiler,
    methods: list[MethodCompiler],
    cells: int,
    devices: list[Device],
    memory: int,
    wanted: int,
    chunk: int | None = None,
    limit: Size | None = None,
    turns: threading.Semaphore | None = None,
) -> Program:
    """Compile, ask the compiler what memory that takes, and shrink until it is within budget.

    ``memory`` is a device's. ``chunk`` fixes the replications in a call while the device can hold
    them. ``limit`` is a size to start from, after a larger one ran out of memory.
    """
    stages, budget, traced = [draw, *methods], memory_budget(devices, memory), draw.traced
    threads, free = affordable_threads(), chunk is None and limit is None
    taking_turns = turns or threading.Semaphore(threads)
    if chunk is not None and sized_for_cpu(devices):
        chunk = min(chunk, -(-wanted // len(devices)))
    if free:
        size = first_size(stages, cells, devices, memory, wanted)
    else:
        size = limit or Size(chunk or 1, even_chunk(cells, _CELLS_IN_A_CALL))

    def compiled(device: Device) -> list[Executable]:
        return list(in_threads(lambda s: s.compile(size, device, taking_turns), stages, threads))

    while True:
        try:
            program = Program([compiled(devices[0])], methods, size)
        except Exception as error:  # compiling for a GPU can itself run out of memory
            size = halved(size, traced, error)
            continue
        needed = program.bytes_needed
        allowed = budget if free or size.block > 1 else memory // 2
        if needed <= allowed or size == _SMALLEST:
            break
        size = _shrunk(size, cells, allowed / needed, keep_batch=not free)
    if needed > memory:
        raise _too_large(traced, f"needs {gibibytes(needed)}, but there are {gibibytes(memory)}")
    # The other devices come second, so that they may find the program in the compilation cache.
    return Program([*program.executables, *map(compiled, devices[1:])], methods, size)


def _round_batch(most: float) -> int:
    return max(size for size in _ROUND_BATCHES if size <= max(most, 1))


def _shrunk(size: Size, cells: int, factor: float, keep_batch: bool) -> Size:
    """Shrink a call by ``factor``. Cut replications first, as a block's cells share work."""
    if size.block == 1 or (size.batch > 1 and not keep_batch):
        return Size(max(1, int(0.9 * factor * size.batch)), size.block)
    return Size(size.batch, even_chunk(cells, int(factor * size.block)))


def halved(size: Size, traced: Traced, error: Exception) -> Size:
    """Return the size to try after ``error``, which is raised again unless memory ran out."""
    if not is_out_of_memory(error):
        raise error
    if size == _SMALLEST:
        raise _too_large(traced, "ran out of memory") from None
    return Size(size.batch // 2, size.block) if size.batch > 1 else Size(1, size.block // 2)


def _too_large(traced: Traced, trouble: str) -> InputError:
    where = ", ".join(f"{name}={value}" for name, value in traced.group.fixed.items())
    return InputError(
        f"A single replication{f' at {where}' if where else ''} {trouble}. Use a smaller sample or "
        "fewer resamples, or a device with more free memory."
    )
