"""Choose how much one call computes, so that it fills the device and fits its memory."""

import math
import re
from dataclasses import replace

import jax
from jax import Device

from sdmc.compiler.loops import even_chunk
from sdmc.core.errors import InputError, is_out_of_memory
from sdmc.simulation.devices import gibibytes, memory_budget, on_cpu
from sdmc.simulation.jax_engine.program import Axes, Compiler, Program, Size, length
from sdmc.simulation.jax_engine.tracing import Traced

# A CPU gains nothing from a batch that outgrows its cache.
_CPU_CACHE = 2**21
_CPU_CELLS = 16
# On a CPU a larger batch needs a second compilation, which pays only with this many calls.
CALLS_WORTH_BATCHING = 500
_LARGEST_BATCH = 4096
# A GPU program's memory is guessed as this many times its largest array. scripts/gpu-check shows
# where the guess is too low, which costs a second compilation.
_LARGEST_ARRAYS_ALIVE = 6
_TENSOR = re.compile(r"tensor<((?:\d+x)+)[a-z]+(\d+)>")
_SMALLEST = Size(1, 1)


def fit_program(
    traced: Traced,
    sample: Axes,
    analysis: Axes,
    devices: list[Device],
    memory: int,
    wanted: int,
    chunk: int | None = None,
    limit: Size | None = None,
) -> Program:
    """Compile, ask the compiler what memory that takes, and resize until it is within budget.

    ``memory`` is a device's, and ``wanted`` is how many replications are to be run in all.
    ``chunk`` fixes those in a call while the device can hold them. ``limit`` is a size to start
    from, after a larger one ran out of memory.
    """
    compiler, budget = Compiler(traced, sample, analysis), memory_budget(devices, memory)
    cells, share = length(sample), -(-wanted // len(devices))
    block = even_chunk(cells, _CPU_CELLS) if on_cpu(devices) else cells
    size = limit or Size(min(chunk or 1, share), block)
    free = chunk is None and limit is None
    if free and not on_cpu(devices):  # compiling takes longer than running, so guess first
        largest = _largest_array(compiler.trace(size, devices[0]).lower())
        room = budget // (_LARGEST_ARRAYS_ALIVE * largest)
        size = Size(even_chunk(share, min(room, _LARGEST_BATCH)), block)

    may_grow = free and on_cpu(devices) and share * cells >= CALLS_WORTH_BATCHING * block
    while True:
        try:
            program = compiler.compile(size, devices[0])
        except Exception as error:  # compiling for a GPU can itself run out of memory
            size, may_grow = halved(size, traced, error), False
            continue
        needed = program.bytes_needed
        allowed = budget if free or size.block > 1 else memory // 2
        room = min(_CPU_CACHE // needed, _LARGEST_BATCH, share)
        if needed > allowed and size != _SMALLEST:
            size = _shrunk(size, cells, allowed / needed, keep_batch=not free)
        elif may_grow and room >= 4:
            size = Size(room, size.block)
        else:
            break
        may_grow = False
    if needed > memory:
        raise _too_large(traced, f"needs {gibibytes(needed)}, but there are {gibibytes(memory)}")
    # The other devices come second, so that they may find the program in the compilation cache.
    others = [compiler.compile(size, device).executables[0] for device in devices[1:]]
    return replace(program, executables=program.executables + others, which=traced.which)


def _largest_array(lowered: jax.stages.Lowered) -> int:
    found = set(_TENSOR.findall(lowered.as_text()))
    sizes = (math.prod(map(int, shape.split("x")[:-1])) * int(bits) // 8 for shape, bits in found)
    return max([1, *sizes])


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
