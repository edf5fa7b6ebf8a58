"""The arguments that describe a design, and which of them can go together."""

from typing import Any, NamedTuple

import numpy as np

from sdmc.compiler.types import Scalar
from sdmc.core.columns import ColumnLike
from sdmc.core.errors import InputError
from sdmc.sampling.replicates import REPLICATE_TYPES

TIED_ROWS = (
    "One Survey describes both samples, so row i of x and row i of y count as the same unit. If "
    "the samples are unrelated, give two Surveys, or weights=(x's, y's)."
)


class DesignArguments(NamedTuple):
    """A design as its keywords or a `Survey` give it.

    With two samples, whatever has an entry for each row is a pair: (x's, y's).
    """

    cluster: ColumnLike = None
    strata: ColumnLike = None
    replicate_weights: ColumnLike = None
    replicate_type: str | None = None
    fay_rho: float | None = None
    replicate_scale: ColumnLike = None
    block_length: Scalar | str | None = None
    resampling: str = "bootstrap"
    # Only a `Survey` can give the rest.
    fpc: ColumnLike = None
    lonely: str = "refuse"
    replicate_factors: bool = False
    domain: Any = None  # a mask of the rows to be tested; the others count only in the design
    apart: tuple[Any, ...] = ()  # each sample's own arguments, if they are separate surveys
    ties_rows: bool = False  # whether ``cluster`` only numbers the rows that two samples share

    @property
    def in_time(self) -> bool:
        """Whether the rows are in time order, and so must not be sorted."""
        return self.block_length is not None

    @property
    def has_labels(self) -> bool:
        labelled = any(value is not None for value in (self.cluster, self.strata, self.fpc))
        return labelled or any(survey.has_labels for survey in self.apart)

    @property
    def has_replicates(self) -> bool:
        return any(given.replicate_weights is not None for given in (self, *self.apart))

    def names_given(self) -> list[str]:
        """Return which of the arguments that make rows dependent were given."""
        names = "cluster", "strata", "fpc", "replicate_weights", "block_length"
        surveys = self, *self.apart
        return [name for name in names if any(getattr(s, name) is not None for s in surveys)]

    def per_row(self) -> dict[str, ColumnLike]:
        """Return the design's columns that were given."""
        given = {name: getattr(self, name) for name in ("cluster", "strata", "replicate_weights")}
        given["fpc"] = None if np.isscalar(self.fpc) else self.fpc
        return {name: column for name, column in given.items() if column is not None}


def check_combination(given: DesignArguments) -> None:
    for survey in given.apart:
        check_combination(survey)
    names = {name for name, value in given._asdict().items() if value is not None}
    kinds = [{"cluster", "strata", "fpc"}, {"replicate_weights"}, {"block_length"}]
    if len(used := [min(kind & names) for kind in kinds if kind & names]) > 1:
        why = "Blocks are for one series in time order"
        if used[1] == "replicate_weights":
            why = f"The replicates already allow for {used[0]}"
        raise InputError(f"{used[0]} and {used[1]} cannot combine. {why}; give one design.")
    if "replicate_weights" in names and "replicate_type" not in names:
        raise InputError(
            f"replicate_weights need a replicate_type, one of {', '.join(REPLICATE_TYPES)}. The "
            "survey's documentation says which."
        )
    if not given.replicate_factors:
        names.remove("replicate_factors")
    for name in {"replicate_type", "fay_rho", "replicate_scale", "replicate_factors"} & names:
        if "replicate_weights" not in names:
            raise InputError(f"{name} is given, but no replicate_weights.")


def per_sample(role: str, given: ColumnLike, paired: bool) -> list[tuple[str, Any]]:
    """Return the name and the value of an argument's part for each sample."""
    if paired:
        return [(role, given)]
    given = (None, None) if given is None else given
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"For independent samples, {role} must be a pair: (x's, y's).")
    return [(f"{role}[{index}]", part) for index, part in enumerate(given)]
