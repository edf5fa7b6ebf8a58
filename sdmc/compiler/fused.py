"""Run a loop as one GPU kernel, with a resample in each thread, through JAX's Pallas.

It uses Pallas's Triton back end, which serves every card from the A100 on. JAX has deprecated that
in favour of Mosaic GPU, which is made for the H100 and later. Only this file would have to change.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from sdmc.compiler.forms import gpu_forms

THREADS = 128  # in a block: four warps


def by_resample(
    loop: Callable[..., list[Array]], shared: list[Array], own: list[Array], like: Any
) -> Array:
    """Return the rows that ``loop(*shared, *own)`` gives, as one array shaped ``like`` this.

    The last axis of each ``own`` array runs over the resamples, and is a multiple of `THREADS`.
    The loop gets references to the card's memory, which it reads by indexing.
    """
    from jax.experimental import pallas
    from jax.experimental.pallas import triton

    def kernel(*references: Any) -> None:
        *given, result = references
        for number, row in enumerate(loop(*given)):
            result[number] = row

    def of_block(array: Any) -> Any:
        *rest, _ = array.shape
        return pallas.BlockSpec((*rest, THREADS), lambda block: (*[0] * len(rest), block))

    call = pallas.pallas_call(
        kernel,
        jax.ShapeDtypeStruct(like.shape, like.dtype),
        grid=(like.shape[-1] // THREADS,),
        in_specs=[pallas.BlockSpec() for _ in shared] + list(map(of_block, own)),
        out_specs=of_block(like),
        compiler_params=triton.CompilerParams(num_warps=THREADS // 32),
        interpret=gpu_forms.value,  # a CPU is standing in for the card
    )
    return call(*shared, *own)
