"""The steps of the test of moment inequalities, at one value of a parameter or at several."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.choices import MomentSelection, values_of
from sdmc.compiler.programs import compiled
from sdmc.core import validation
from sdmc.core.errors import InputError
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.inference.variance import variance_pass
from sdmc.moments.kernel import ratios
from sdmc.moments.kernel.ratios import UnitSums
from sdmc.moments.kernel.selection import Tested, at_one_point
from sdmc.sampling.rows import StackedRows


class MomentOptions(NamedTuple):
    is_equality: tuple[bool, ...]  # for each of the k moments
    selection: str
    tilt: bool
    weighted: bool


def equality_flags(equalities: Any, count: int) -> tuple[bool, ...]:
    if isinstance(equalities, str) or not hasattr(equalities, "__iter__"):
        raise InputError(f"equalities must list column numbers, as in [0, 2], not {equalities!r}.")
    numbers = {validation.check_integer("Each of equalities", j, 0, count - 1) for j in equalities}
    return tuple(j in numbers for j in range(count))


def check_options(
    count: int, equalities: Any, selection: str, tilt: bool, weighted: bool
) -> MomentOptions:
    """Only "gms" selects by the tilt."""
    validation.check_choice("selection", selection, values_of(MomentSelection))
    tilt = validation.check_flag("tilt", tilt) and selection == "gms"
    return MomentOptions(equality_flags(equalities, count), selection, tilt, weighted)


def run(
    runner: Runner, moments: Any, rows: StackedRows, scheme: Scheme, options: MomentOptions
) -> Tested:
    """Test at each of P points, with the same draws. ``moments`` is (n, P k), point after point."""
    units = runner.run(_unit_sums, moments, rows, scheme)
    if not ratios.has_own_variance(scheme):
        variance, _ = variance_pass(runner, _variance_part, rows, units, scheme)
        units = units._replace(variance=variance * (runner.fetch(units.variance) > 0))
    limit = max(1, min(1024, 2**24 // len(units.shares)))
    resampled = runner.collect(_resampled, limit, rows, units, scheme, options.weighted)
    return runner.run(_at_each_point, units, resampled, rows, scheme, options, runner.alpha)


def at_each_point(
    units: UnitSums,
    resampled: Array,
    rows: StackedRows,
    scheme: Scheme,
    options: MomentOptions,
    alpha: float,
) -> Tested:
    is_equality = jnp.array(options.is_equality)
    tilted_units, k = scheme.real_units(rows) if options.tilt else None, len(is_equality)

    def at(point: Array) -> Tested:
        def its(columns: Array) -> Array:
            return lax.dynamic_slice_in_dim(columns, point * k, k, axis=-1)

        here = jax.tree.map(its, units._replace(shares=None))._replace(shares=units.shares)  # type: ignore[arg-type]
        choices = is_equality, options.selection, tilted_units, rows.sizes[0], alpha
        return at_one_point(here, its(resampled), *choices)

    return lax.map(at, jnp.arange(len(units.mean) // k))


_unit_sums = compiled(ratios.unit_sums, hot=False)
_variance_part = compiled(ratios.variance_part)
_resampled = compiled(ratios.resampled, "weighted")
_at_each_point = compiled(at_each_point, "options")
