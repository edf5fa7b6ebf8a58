"""A survey's design as one object, and how the tests take it in place of their keywords."""

from __future__ import annotations

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd

from sdmc.choices import LonelyCluster, values_of
from sdmc.core import columns, remarks
from sdmc.core.columns import ColumnLike, Mask
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.frames import as_pandas, as_table, takes_columns
from sdmc.core.validation import check_choice, check_flag
from sdmc.sampling import replicates
from sdmc.sampling.arguments import TIED_ROWS, DesignArguments, check_combination
from sdmc.sampling.reading.labels import count_labels

# The tests take these as shorthand for a Survey.
_KEYWORDS = ("weights", *DesignArguments._fields[:6])


class Survey:
    """How a survey's rows were drawn. Give it to a test as ``design=``.

    Build it from the whole file, and pick the rows to be tested with `where`. Two domains of one
    Survey share its clusters, and one Survey for two samples takes row i of each as the same unit.
    Two Surveys are independent, whatever their labels. Print one to check what it holds.

    Parameters
    ----------
    data : DataFrame or dict, optional
        A table in which the columns below may then be given by their names.
    weights : array_like, optional
        The full-sample weights.
    cluster, strata : array_like or DataFrame, optional
        The label of each row's primary sampling unit, and of its stratum. Several columns may make
        up a label, which is not two-way clustering. A cluster's label is read within its stratum.
    fpc : float or array_like, optional
        The finite-population correction: the share of each stratum's clusters that was sampled, or,
        if any value is over 1, the number of its clusters in the population.
    lonely : {"refuse", "certainty", "adjust"}
        What to do with a stratum that has one cluster. "certainty" gives it no variance, which is
        right if it is a certainty unit. "adjust" measures it from the overall mean.
    replicate_weights : array_like of shape (rows, replicates), optional
        The survey's replicate weights, in place of those labels.
    replicate_type : str, optional
        "brr", "fay", "jackknife", "jk2", "jkn", "successive-differences" or "bootstrap".
    replicate_scale : float or array_like, optional
        The factor on each replicate's squared deviation, if it is not the type's own.
    fay_rho : float, optional
        Fay's coefficient, for the type "fay". By default it is read from the weights.
    replicate_factors : bool
        True if the replicates are factors that must still be multiplied by the weights.

    Raises
    ------
    InputError
        If the columns differ in length, or both labels and replicates are given. A test makes the
        checks that depend on the rows that it uses.

    Examples
    --------
    >>> import sdmc
    >>> data = sdmc.example_data("nhanes2")
    >>> survey = sdmc.Survey(weights=data.weight, cluster=data.psu, strata=data.stratum)
    >>> well, ill = (survey.where(data.diabetes == answer) for answer in ("no", "yes"))
    >>> zinc = data.zinc
    >>> sdmc.dominance_test(zinc, zinc, paired=False, design=(ill, well), nan_policy="omit").reject
    True
    """

    @takes_columns
    def __init__(
        self,
        *,
        data: Any = None,
        weights: ColumnLike = None,
        cluster: ColumnLike = None,
        strata: ColumnLike = None,
        fpc: ColumnLike = None,
        lonely: LonelyCluster = "refuse",
        replicate_weights: ColumnLike = None,
        replicate_type: str | None = None,
        replicate_scale: ColumnLike = None,
        fay_rho: float | None = None,
        replicate_factors: bool = False,
    ) -> None:
        self._weights = weights
        self._given = DesignArguments(
            cluster=as_table("cluster", cluster),
            strata=as_table("strata", strata),
            fpc=fpc,
            lonely=check_choice("lonely", lonely, values_of(LonelyCluster)),
            replicate_weights=as_table("replicate_weights", replicate_weights),
            replicate_type=replicate_type and replicates.check_replicate_type(replicate_type),
            replicate_scale=replicate_scale,
            fay_rho=fay_rho,
            replicate_factors=check_flag("replicate_factors", replicate_factors),
        )
        check_combination(self._given)
        self._whole = self  # its domains keep this, which tells them from other surveys
        self._rows = _common_length(self._columns())

    def _columns(self) -> dict[str, ColumnLike]:
        return ({} if self._weights is None else {"weights": self._weights}) | self._given.per_row()

    def where(self, mask: ColumnLike) -> Survey:
        """Return the domain of the rows at which ``mask`` is true, such as the adults.

        The other rows stay in the design, so give a test its columns at their full length. Their
        values may be missing outside the domain. A missing entry of ``mask`` counts as false.
        """
        mask = as_pandas(mask)
        values = columns.as_vector("The mask", mask)
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError("where needs true or false for each row, such as data.age >= 18.")
        if self._rows not in (None, len(values)):
            raise InputError(f"The mask has {len(values):,} rows, and the survey {self._rows:,}.")
        for text in remarks.order_warnings(self._columns() | {"the mask": mask}):
            warnings.warn(text, SdmcWarning, stacklevel=2)
        domain = copy.copy(self)
        inside = values == 1 if self._given.domain is None else (values == 1) & self._given.domain
        if not inside.any():
            raise InputError("No row lies in this domain. Check the condition given to where.")
        domain._given, domain._rows = self._given._replace(domain=inside), len(values)
        return domain

    def __repr__(self) -> str:
        given, lines = self._given, {}
        if given.domain is not None:
            lines["Domain"] = f"{given.domain.sum():,} rows"
        lines["Weights"] = "equal"
        if self._weights is not None:
            weights = columns.as_vector("weights", self._weights)
            span = f"from {np.nanmin(weights):,.6g} to {np.nanmax(weights):,.6g}"
            lines["Weights"] = f"{span}, with a sum of {np.nansum(weights):,.0f}"
        if given.cluster is not None or given.strata is not None:
            clusters, strata, lonely = count_labels(given.cluster, given.strata)
            lines["Clusters"] = f"{clusters:,}" + f" in {strata:,} strata" * (strata > 1)
            if lonely:
                lines["Lonely"] = f"{lonely:,} alone in a stratum (lonely={given.lonely!r})"
        if given.fpc is not None:
            lines["Population"] = "finite"
        if given.has_replicates:
            count, form = np.shape(given.replicate_weights)[-1], given.replicate_factors
            lines["Replicates"] = (
                f"{count:,} of type {given.replicate_type}" + ", as factors" * form
            )
        title = "Survey" if self._rows is None else f"Survey of {self._rows:,} rows"
        return "\n".join([title, *(f"  {name:<11} {text}" for name, text in lines.items())])


def _common_length(given: dict[str, ColumnLike]) -> int | None:
    for name, column in given.items():
        if np.shape(column)[1:] == (0,):
            raise InputError(f"{name} is an empty table. Check the pattern that picks its columns.")
        if np.ndim(column) == 0:
            raise InputError(
                f"{name} must be a column, such as data['{name}'], not {column!r}. "
                "To give it by name, pass data= to the Survey."
            )
    if len({len(column) for column in given.values()}) > 1:
        listed = ", ".join(f"{name} has {len(column):,}" for name, column in given.items())
        raise InputError(f"A Survey's columns must have the same length, but {listed} rows.")
    return next(map(len, given.values()), None)


def with_survey(
    design: Any, weights: ColumnLike, given: DesignArguments, samples: int = 1
) -> tuple[ColumnLike, DesignArguments]:
    """Return the weights and the design of one or two samples, from ``design`` or the keywords."""
    if design is None:
        return weights, given
    for name, value in {"weights": weights, **given._asdict()}.items():
        if name in _KEYWORDS and value is not None:
            raise InputError(f"design and {name} cannot both be given. Put {name} in the Survey.")
    surveys = list(design) if isinstance(design, list | tuple) else [design] * samples
    if len(surveys) != samples or not all(isinstance(survey, Survey) for survey in surveys):
        pair = ", or a pair of them: (x's, y's)" if samples == 2 else " for all the rows"
        raise InputError(f"design must be one sdmc.Survey{pair}.")
    options: dict[str, Any] = {"block_length": given.block_length, "resampling": given.resampling}
    arguments = [survey._given._replace(**options) for survey in surveys]
    if samples == 1:
        return surveys[0]._weights, arguments[0]
    (x, y), domains = surveys, (arguments[0].domain, arguments[1].domain)
    if x._whole is not y._whole:
        return (x._weights, y._weights), kept_apart(*arguments)
    return (x._weights, y._weights), two_domains(arguments[0], domains, x._rows or y._rows)


def two_domains(
    shared: DesignArguments, domains: tuple[Any, Any], rows: int | None
) -> DesignArguments:
    """Return the design of two samples from one survey of so many rows."""
    if shared.cluster is None and not shared.has_replicates and rows:
        # Each row is then its own cluster. That must be said, if both samples have that row.
        overlap = any(domain is None for domain in domains) or (domains[0] & domains[1]).any()
        check_combination(shared)
        if overlap and shared.block_length is not None:
            raise InputError(
                f"{TIED_ROWS} For two series on the same dates, block_length needs paired=True."
            )
        if shared.has_labels or overlap:
            shared = shared._replace(cluster=np.arange(rows), ties_rows=True)
    pairs: dict[str, Any] = {name: (column, column) for name, column in shared.per_row().items()}
    return shared._replace(domain=domains, **pairs)


def kept_apart(x: DesignArguments, y: DesignArguments) -> DesignArguments:
    """Return the design of two samples from separate surveys."""
    options: dict[str, Any] = {"block_length": x.block_length, "resampling": x.resampling}
    return DesignArguments(**options, domain=(x.domain, y.domain), apart=(x, y))


def own_survey(given: DesignArguments, rows: Mask) -> DesignArguments:
    """Cut out the design of a survey that fills these ``rows`` of a file of several.

    Another survey may have more replicates, whose columns are then empty here.
    """
    cut = {name: pd.DataFrame(column)[rows] for name, column in given.per_row().items()}
    if given.has_replicates:
        cut["replicate_weights"] = cut["replicate_weights"].dropna(axis=1, how="all")
    return given._replace(**cut, domain=None if given.domain is None else given.domain[rows])
