"""The user's rows and their weights, checked and sorted so that their order cannot matter."""

from dataclasses import dataclass, field, replace

import numpy as np

from sdmc.core import columns, covariates
from sdmc.core.columns import ColumnLike, Floats, Mask
from sdmc.core.covariates import Covariate
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import refuse_partly_missing
from sdmc.sampling.reading.mistakes import code_warnings
from sdmc.sampling.rows import WEIGHT_ROUNDING

MIN_SAMPLE_ROWS = 5


@dataclass(frozen=True)
class Sample:
    """Rows that are resampled together: the pairs, or one of two independent samples.

    It holds the rows that the test uses, which are complete and have positive weight.
    """

    values: list[Floats]  # two columns for pairs, else one; each is (n,), or (n, imputations)
    weights: Floats
    rows: np.ndarray  # each row's position among the rows given
    complete: np.ndarray  # for each row given, whether it is in the domain and lacks no value
    domain: Mask | None = None
    controls: list[Covariate] = field(default_factory=list)
    largest_weight: float = 1.0  # as given; ``weights`` are shares of it
    warnings: list[str] = field(default_factory=list)  # of values that may be codes

    @property
    def n_given(self) -> int:
        """The rows given, less any outside the domain."""
        return len(self.complete) if self.domain is None else int(self.domain.sum())

    @property
    def n_incomplete(self) -> int:
        return self.n_given - int(self.complete.sum())

    @property
    def n_weightless(self) -> int:
        return int(self.complete.sum()) - len(self.rows)

    @property
    def is_weighted(self) -> bool:
        return bool((self.weights < 1).any())

    @property
    def effective_size(self) -> int:
        """Kish's effective sample size."""
        return round(self.weights.sum() ** 2 / np.sum(self.weights**2))

    def in_given_order(self, per_row: Floats) -> Floats:
        """Put a value for each used row back in the user's order. Weightless rows get 0."""
        restored = np.zeros(len(self.complete))
        restored[self.rows] = per_row
        return restored[self.complete]

    def differs_from_previous(self) -> np.ndarray:
        table = np.column_stack([*self.values, self.weights])
        return np.append(True, np.any(table[1:] != table[:-1], axis=1))


def without_rounding(weights: Floats) -> Floats:
    """Make zero the weights too small to change a sum, and make equal those that nearly are."""
    largest = np.nanmax(weights, initial=0)
    weights = np.where(np.abs(weights) <= np.finfo(float).eps * largest, 0, weights)
    if np.all(weights[weights > 0] >= (1 - WEIGHT_ROUNDING) * largest):
        return np.where(weights > 0, largest, weights)
    return weights


def sort_order(keys: list[Floats]) -> np.ndarray:
    """Return ``np.lexsort(keys)``. It is quicker, as only tied rows need the other keys."""
    order = np.argsort(keys[-1])
    same = keys[-1][order[1:]] == keys[-1][order[:-1]]
    tied = np.append(same, False)[: len(order)] | np.append(False, same)[: len(order)]
    rows = np.sort(order[tied])
    order[tied] = rows[np.lexsort([key[rows] for key in keys])]
    return order


def read_sample(
    given: dict[str, ColumnLike],
    read: dict[str, Floats],
    nan_policy: str,
    design: DesignArguments,
    controls: list[Covariate],
) -> Sample:
    """Read one sample, and sort it by value unless its rows are in time order.

    ``given`` maps the roles of its columns, and last of its weights, to the user's arguments.
    ``read`` has those columns as numbers.
    """
    *roles, weights_role = given
    weights, weights_name = given[weights_role], columns.named(weights_role, given[weights_role])
    names = [columns.named(role, given[role]) for role in roles]
    table = {name: read[role] for name, role in zip(names, roles, strict=True)}
    unequal = len({len(values) for values in table.values()}) > 1
    if weights is not None:
        table[weights_name] = columns.as_vector(weights_role, weights)
    table |= covariates.as_table(f"the table of controls of {names[0]}", controls)
    advice = "If the samples are independent, pass paired=False." if unequal else ""
    for name in names:
        refuse_partly_missing(name, table[name], design.domain)
    keep = columns.complete_rows(table, nan_policy, advice, design.domain)
    values = [table[name] for name in names]
    mass = _checked_weights(table.get(weights_name), keep, weights, weights_name)
    keys = [*(c.values[keep] for c in controls), mass, *np.column_stack(values)[keep].T]
    described = names[0] if mass.all() else f"{names[0]}, without the rows whose weights are zero,"
    columns.require_rows(described, int(np.count_nonzero(mass)), MIN_SAMPLE_ROWS)
    sample = _sorted({name: table[name] for name in names}, mass, keep, keys, design)
    return replace(sample, controls=covariates.take(controls, sample.rows))


def read_rows(
    table: dict[str, Floats], weights: ColumnLike, nan_policy: str, design: DesignArguments
) -> Sample:
    """Read one sample from named columns or tables, and sort it unless it is in time order."""
    name = columns.named("weights", weights)
    given = {} if weights is None else {name: columns.as_vector("weights", weights)}
    keep = columns.complete_rows(table | given, nan_policy, domain=design.domain)
    mass = _checked_weights(given.get(name), keep, weights, name)
    if mass.size and not mass.any():
        raise InputError(f"{name} is zero in every row, which leaves nothing to test.")
    matrix = np.column_stack(list(table.values()))
    sample = _sorted(table, mass, keep, [*[mass] * len(given), *matrix[keep].T[::-1]], design)
    return replace(sample, values=list(matrix[sample.rows].T))


def _sorted(
    table: dict[str, Floats], mass: Floats, keep: Mask, keys: list[Floats], design: DesignArguments
) -> Sample:
    """The weights ``mass`` and the ``keys`` to sort by are those of the rows to ``keep``."""
    source = np.arange(len(mass)) if design.in_time else sort_order(keys)
    source = source[mass[source] > 0]
    rows, largest = np.flatnonzero(keep)[source], mass.max(initial=0)
    used = {name: column[rows] for name, column in table.items()}
    shares, codes = mass[source] / largest, code_warnings(used)
    return Sample(list(used.values()), shares, rows, keep, design.domain, [], largest, codes)


def _checked_weights(
    values: Floats | None, keep: np.ndarray, given: ColumnLike, name: str
) -> Floats:
    """Return the weights of the rows to ``keep``. ``values`` is the user's column as numbers."""
    mass = np.ones(keep.sum()) if values is None else without_rounding(values[keep])
    if (negative := mass < 0).any():
        first = columns.place(given, np.flatnonzero(keep)[negative.argmax()])
        raise InputError(
            f"{name} has {counted(negative.sum(), 'negative value')}, first {mass[negative][0]:g} "
            f"{first}. Sampling weights must be zero or more."
        )
    return mass
