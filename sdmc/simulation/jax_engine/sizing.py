"""Choose how much one call computes, so that it fills the device and fits its memory."""

from dataclasses import replace

from jax import Device

from sdmc.compiler.loops import even_chunk
from sdmc.core.errors import InputError, is_out_of_memory
from sdmc.simulation.devices import gibibytes, memory_budget, sized_for_cpu
from sdmc.simulation.jax_engine.program import Axes, Compiler, Program, Size, length
from sdmc.simulation.jax_engine.tracing import Traced

# A CPU gains nothing from a batch that outgrows its cache.
_CPU_CACHE = 2**21
_CELLS_IN_A_CALL = 16
# On a CPU a larger batch needs a second compilation, which pays only with this many calls.
CALLS_WORTH_BATCHING = 500
_LARGEST_BATCH = 5000
# A GPU's batch is one of these, so that a round number of replications leaves little padding.
_ROUND_BATCHES = [size for size in range(1, _LARGEST_BATCH + 1) if 10_000 % size == 0]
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

    ``memory`` is a device's, and ``wanted`` is how many replications are to be run in all. That
    matters on a CPU only, so that a GPU's one program serves short, long and resumed runs.
    ``chunk`` fixes those in a call while the device can hold them. ``limit`` is a size to start
    from, after a larger one ran out of memory.
    """
    compiler, budget = Compiler(traced, sample, analysis), memory_budget(devices, memory)
    cells, share = length(sample), -(-wanted // len(devices))
    block, is_cpu = even_chunk(cells, _CELLS_IN_A_CALL), sized_for_cpu(devices)
    size = limit or Size(min(chunk or 1, share) if is_cpu else chunk or 1, block)
    free = chunk is None and limit is None
    if free and not is_cpu:  # compiling takes longer than running, so guess first
        size = Size(_round_batch(budget / compiler.guessed_bytes(size, devices[0])), block)

    may_grow = free and is_cpu and share * cells >= CALLS_WORTH_BATCHING * block
    while True:
        try:
            program = compiler.compile(size, devices[0])
        except Exception as error:  # compiling for a GPU can itself run out of memory
            size, may_grow = halved(size, traced, error), False
            continue
        needed = program.bytes_needed
        allowed = budget if free or size.block > 1 else memory // 2
        room = min(_CPU_CACHE // needed, _LARGEST_BATCH)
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
