"""Check the user's columns, and regress out any covariates that they give."""

import math
from typing import NamedTuple

import numpy as np

from sdmc.affiliation.kernel import jpw, law
from sdmc.affiliation.kernel.nodes import Nodes, NodesArgument, read_nodes
from sdmc.choices import AffiliationMethod, values_of
from sdmc.compiler.types import Scalar
from sdmc.core import columns, covariates
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.covariates import Covariate
from sdmc.core.display.words import counted, listed
from sdmc.core.errors import InputError
from sdmc.core.validation import MIN_ROWS, check_choice, check_flag, check_number, check_parameter
from sdmc.inference.described import read_multipliers
from sdmc.inference.one_sample import OneSample, with_scheme
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.reading.samples import read_rows

MAX_COLUMNS = 20


class AffiliationOptions(NamedTuple):
    """As `affiliation_test` takes them."""

    method: str
    beta: Scalar | None = None
    ranks: bool = True
    nodes: NodesArgument = None
    variance: str = "projection"
    critical: str = "auto"
    largest_side: float = 1.0

    def checked(self) -> "AffiliationOptions":
        check_choice("method", self.method, values_of(AffiliationMethod))
        check_choice("variance", self.variance, jpw.VARIANCES)
        check_choice("critical", self.critical, jpw.CRITICALS)
        if self.beta is not None:
            check_parameter("beta", self.beta, 0, math.inf, "[)")
        check_number("largest_side", self.largest_side, 0, 1, "(]")
        if self.largest_side != 1 and isinstance(self.nodes, tuple | list):
            raise InputError(
                "The nodes that were given have their own sides. Leave out largest_side."
            )
        return self._replace(ranks=check_flag("ranks", self.ranks) or self.method == "scan")

    def has_tabulated_law(self, shape: tuple[int, ...], alpha: float) -> bool:
        """Whether tau's table applies to data of this shape, if they have few ties."""
        n, d = shape
        many_nodes = isinstance(self.nodes, int | np.integer) and self.nodes >= law.LEAST_NODES
        same_statistic = self.ranks and self.beta is None and (self.nodes is None or many_nodes)
        same_statistic &= self.largest_side == 1
        least = law.LEAST_ROWS[self.variance]
        return bool(same_statistic) and d == 2 and n >= least and alpha >= law.LEAST_ALPHA

    def nodes_for(self, d: int, seed: int, permuted_rows: int | None = None) -> Nodes:
        return read_nodes(self.nodes, d, seed, permuted_rows, float(self.largest_side))

    def beta_at(self, n: int) -> Scalar:
        return jpw.default_beta(n) if self.beta is None else self.beta


class AffiliationInputs(NamedTuple):
    values: Floats
    names: list[str]
    subject: str  # how the hypotheses name the columns
    rows: OneSample


def read_inputs(
    data: ColumnLike,
    given: ColumnLike,
    weights: ColumnLike,
    design: DesignArguments,
    nan_policy: str,
    ordinal: bool,
) -> AffiliationInputs:
    """``ordinal`` says that only the order within a column will be used, not its distances."""
    values = columns.as_matrix("data", ordered := columns.as_ordered("data", data, ordinal))
    if not 2 <= values.shape[1] <= MAX_COLUMNS:
        raise InputError(
            f"data has {counted(values.shape[1], 'column')}, but affiliation needs at least two "
            f"columns and at most {MAX_COLUMNS}. Give one row for each observation."
        )
    names = columns.labels(ordered, "data", values.shape[1])
    conditions = covariates.read_covariates("given", given)
    table = {"data": values} | covariates.as_table("given", conditions)
    sample = read_rows(table, weights, nan_policy, design)
    values = values[sample.rows]
    columns.require_rows("data", len(values), MIN_ROWS)
    for name, column in zip(names, values.T, strict=True):
        columns.require_variation(f"The column {name}", column)
    originals = {"data": data, "given": given, "weights": weights}
    rows, subject = with_scheme(sample, originals, design, read_multipliers), listed(names)
    rows.notes[:0] = _auction_notes(data)
    if conditions:
        rows.warnings.extend(_discrete_warnings(values, names))
        values = _residuals(values, names, covariates.take(conditions, sample.rows), sample.weights)
        subject += f", net of {', '.join(c.name for c in conditions)},"
    return AffiliationInputs(values, names, subject, rows)


def _auction_notes(data: ColumnLike) -> list[str]:
    about, notes = getattr(data, "attrs", {}), []
    if dropped := about.get("auctions_dropped"):
        notes.append(f"{counted(dropped, 'auction', 'were')} dropped for having too few bids.")
    if about.get("random_draw"):
        notes.append(
            "The answer depends on a random draw of bids, and another seed can give quite another "
            "p-value. --draws, or auction_test in Python, combines many draws."
        )
    return notes


def _discrete_warnings(values: Floats, names: list[str]) -> list[str]:
    return [
        f"{name} is discrete, so covariates cannot merely shift it, as `given` assumes. The test "
        "can then reject wrongly; testing within groups of like covariates is safer."
        for name, column in zip(names, values.T, strict=True)
        if len(np.unique(column)) <= min(20, len(column) / 4)
    ]


def _residuals(
    values: Floats, names: list[str], conditions: list[Covariate], weights: Floats
) -> Floats:
    terms, _ = covariates.linear_terms(conditions, len(values))
    columns.require_rows(
        f"data, with {terms.shape[1]} terms in given,", len(values), MIN_ROWS + terms.shape[1]
    )
    terms, centred = (part - np.average(part, 0, weights) for part in (terms, values))
    terms /= np.where(terms.any(axis=0), terms.std(axis=0), 1)
    root = np.sqrt(weights)[:, None]
    residuals = centred - terms @ np.linalg.lstsq(root * terms, root * centred, rcond=1e-10)[0]
    for name, left in zip(names, residuals.std(axis=0) / centred.std(axis=0), strict=True):
        if left < 1e-7:
            raise InputError(f"given explains {name} exactly, so its residual is constant.")
    # Round, so that rows with equal data keep equal residuals despite floating-point error.
    return (residuals / residuals.std(axis=0)).round(10)
