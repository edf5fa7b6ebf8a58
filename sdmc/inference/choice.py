"""Choose the scheme for a design. No other code does."""

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.loops import if_needed
from sdmc.compiler.types import EitherArray, Tree
from sdmc.core.columns import ColumnLike
from sdmc.core.display.words import listed
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice
from sdmc.inference.bootstraps import (
    ROW_BOOTSTRAP,
    BlockBootstrap,
    ClusterBootstrap,
    ReplicateBootstrap,
)
from sdmc.inference.scheme import Scheme
from sdmc.inference.separate import Separate
from sdmc.inference.wild import Multipliers, RandomGroups, WildBootstrap
from sdmc.sampling.arguments import DesignArguments, check_combination
from sdmc.sampling.block_length import automatic_length
from sdmc.sampling.designs import (
    ClusterDesign,
    Design,
    ReplicateDesign,
    SeparateSurveys,
    SeriesDesign,
    Weights,
    are_many,
    build_design,
    is_traced,
)
from sdmc.sampling.rows import StackedRows


def bootstrap_for(design: Design, of_whole_survey: bool = False) -> Scheme:
    """``of_whole_survey`` gives replicates all their degrees of freedom, even in a domain."""
    match design:
        case ClusterDesign():
            sizes = design.stratum_size
            of_two = not is_traced(sizes) and bool((sizes == 2).any())
            return ClusterBootstrap(design.of_row, design.first, sizes, design.unsampled, of_two)
        case ReplicateDesign():
            freedom = design.survey_freedom if of_whole_survey else design.freedom
            totals = design.tables[0].sum(axis=0)
            scales = design.scale * np.ones(len(totals))
            return ReplicateBootstrap(design.changes, freedom, scales, totals / totals.mean())
        case SeriesDesign(block_length=None):
            return BlockBootstrap(automatic_length(design.series))
        case SeriesDesign():
            return BlockBootstrap(1.0 * design.block_length)
        case SeparateSurveys():
            return Separate(
                tuple(bootstrap_for(survey, of_whole_survey) for survey in design.surveys)
            )
    return ROW_BOOTSTRAP


def _wild_for(design: Design) -> Scheme:
    has_many_rows = type(design) is Design and are_many(design.sizes)
    return (RandomGroups if has_many_rows else WildBootstrap)(*design.groups)


def _by_evenness(design: Design) -> Scheme:
    if is_traced(uneven := design.is_uneven):
        return WildIfUneven(uneven, _wild_for(design), bootstrap_for(design))
    return _wild_for(design) if uneven else bootstrap_for(design)


# What ``resampling`` may name. A new scheme needs a line here.
SCHEMES: dict[str, Callable[[Design], Scheme]] = {
    "auto": _by_evenness,
    "bootstrap": partial(bootstrap_for, of_whole_survey=True),
    "signs": _wild_for,
}


def scheme_for(design: Design, resampling: str) -> Scheme:
    return SCHEMES[check_choice("resampling", resampling, SCHEMES)](design)


def build_scheme(given: DesignArguments, weights: Weights, series: Weights = ()) -> Scheme:
    """Return the scheme that the arguments of `build_design` ask for."""
    return scheme_for(build_design(given, weights, series), given.resampling)


def without_bootstrap(given: DesignArguments, weighted: bool) -> DesignArguments | None:
    """Return the arguments for a test whose own resampling needs independent rows of equal weight.

    Under any other design it takes the wild bootstrap. None stands for its own.
    """
    check_combination(given)
    check_choice("resampling", given.resampling, SCHEMES)
    has_design = ["weights"] * weighted + given.names_given()
    if has_design and given.resampling == "bootstrap":
        raise InputError(
            "This test's bootstrap needs independent rows of equal weight. With "
            f"{listed(has_design)}, use resampling='signs' or leave it out."
        )
    if given.resampling in ("auto", "bootstrap"):
        return given._replace(resampling="signs") if has_design else None
    return given


def multipliers_for(
    given: DesignArguments, weights: EitherArray | None, series: Weights
) -> Multipliers | None:
    """Return the scheme of such a test, or None for its own resampling."""
    asked = without_bootstrap(given, weights is not None)
    return asked and cast(Multipliers, build_scheme(asked, [np.ones(len(series[0]))], series))


def refuse_design(
    what: str, remedy: str, given: DesignArguments, weights: ColumnLike, takes_domain: bool = True
) -> None:
    """Refuse a design for a method that needs independent rows of equal weight."""
    check_combination(given)
    check_choice("resampling", given.resampling, SCHEMES)
    asked = {"weights": weights, **given.per_row(), "block_length": given.block_length}
    asked["domain"] = None if takes_domain else given.domain
    asked[f"resampling={given.resampling!r}"] = (
        given.resampling not in ("auto", "bootstrap") or None
    )
    if names := [name for name, value in asked.items() if value is not None]:
        raise InputError(
            f"{what} needs independent rows of equal weight, and takes no {names[0]}. {remedy}"
        )


class WildIfUneven(Scheme):
    """The choice of ``resampling="auto"``, within a trace that does not yet know the clusters."""

    uneven: Array
    wild: Scheme
    bootstrap: Scheme

    def apply(self, function: Callable[..., Tree], *arguments: Tree) -> Tree:
        by_wild = if_needed(self.uneven, function, self.wild, *arguments)
        by_bootstrap = if_needed(~self.uneven, function, self.bootstrap, *arguments)
        return jax.tree.map(partial(jnp.where, self.uneven), by_wild, by_bootstrap)

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        raise TypeError("Choose between the two schemes with `apply` first.")

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        raise TypeError("Choose between the two schemes with `apply` first.")
