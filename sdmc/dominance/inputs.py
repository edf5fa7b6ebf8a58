"""Check a person's two samples, their design and the interval to be tested."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdmc.core import columns, remarks, validation
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.errors import InputError
from sdmc.core.validation import check_interval
from sdmc.dominance.kernel.variants import Variant
from sdmc.sampling.arguments import DesignArguments, check_combination
from sdmc.sampling.imputed import Imputed, as_rows, copies_in, name_of, unwrapped
from sdmc.sampling.reading import DescribedDesign, read_design
from sdmc.sampling.samples import Sample, per_sample, read_sample

MAX_ORDER = 20


class Settings(NamedTuple):
    test: Variant
    order: int
    n_resamples: int
    alpha: float
    seed: int


@dataclass(frozen=True)
class DominanceInputs:
    """A person's data as read: one sample of pairs, or two independent samples."""

    names: tuple[str, str]
    samples: list[Sample]
    sampling: DescribedDesign
    notes_on_rows: list[str]  # which were dropped, or taken as ranks
    notes: list[str]
    warnings: list[str]

    @property
    def columns(self) -> list[Floats]:
        """The values of x, and of y, with a row for each imputation of an observation."""
        return [as_rows(v, copies_in(*s.values)) for s in self.samples for v in s.values]

    @property
    def copies(self) -> tuple[int, ...]:
        """Each sample's imputations; 1 stands for plain values."""
        return tuple(copies_in(*sample.values) for sample in self.samples)

    @property
    def weights(self) -> list[Floats]:
        """Each sample's weights, row for row with `columns`."""
        return [as_rows(s.weights, m) for s, m in zip(self.samples, self.copies, strict=True)]


def read_settings(test: Variant, order: int, n_resamples: int, alpha: float, seed: int) -> Settings:
    order = validation.check_integer("order", order, 1, MAX_ORDER)
    return Settings(test, order, *validation.read_resampling(n_resamples, alpha, seed))


def read_inputs(
    x: ColumnLike,
    y: ColumnLike,
    paired: bool,
    weights: ColumnLike,
    design: DesignArguments,
    order: int,
    nan_policy: str,
) -> DominanceInputs:
    paired = validation.check_flag("paired", paired)
    check_combination(design)
    labels = {"x": name_of(x, "x"), "y": name_of(y, "y")}
    values = {"x": _values("x", x, y, order), "y": _values("y", y, x, order)}
    is_imputed, in_time = (
        isinstance(x, Imputed) or isinstance(y, Imputed),
        design.block_length is not None,
    )
    if is_imputed and in_time:
        raise InputError("Imputed values cannot combine with block_length.")
    notes = [] if is_imputed else _undo_float32(values, labels)

    x, y = unwrapped(x), unwrapped(y)
    own: list[dict[str, ColumnLike]] = [{"x": x, "y": y}] if paired else [{"x": x}, {"y": y}]
    parts = per_sample("weights", weights, paired)
    arguments = [group | dict([part]) for group, part in zip(own, parts, strict=True)]
    domains = [domain for _, domain in per_sample("domain", design.domain, paired)]
    samples = [
        read_sample(given, values, nan_policy, in_time, domain)
        for given, domain in zip(arguments, domains, strict=True)
    ]
    tested = list(map(remarks.within, arguments, domains))
    on_rows = remarks.column_notes(tested[0] | tested[-1], sum(s.n_incomplete for s in samples))
    if weightless := sum(sample.n_weightless for sample in samples):
        fate = "count only in the design," if design.has_labels else "were dropped"
        on_rows.append(f"{weightless:,} row(s) {fate} because their weight is zero.")

    copies = [copies_in(*sample.values) for sample in samples]
    sampling = read_design(design, samples).with_imputations(copies, bool(design.apart))
    warnings = [text for given in arguments for text in remarks.order_warnings(given)]
    for role, given in design.per_row().items():
        for sample, part in zip((x, y), [given] if paired else given, strict=False):
            warnings += remarks.order_warnings({"the sample": sample, role: part})
            if role != "replicate_weights":
                warnings += remarks.rounded_label_warnings(role, part)
    names = labels["x"], labels["y"]
    names = names if names[0] != names[1] else (f"{names[0]} (x)", f"{names[1]} (y)")
    for name, column in zip(names, (v for s in samples for v in s.values), strict=True):
        if np.ptp(column) == 0:
            notes.append(f"{name} is constant: every value is {column.flat[0]:g}.")
    return DominanceInputs(names, samples, sampling, on_rows, notes, list(dict.fromkeys(warnings)))


def _values(role: str, data: ColumnLike, other: ColumnLike, order: int) -> Floats:
    if isinstance(data, Imputed):
        return columns.as_matrix(role, data.columns)
    if columns.is_ordinal(data):
        if not columns.is_ordinal(other) or other.dtype != data.dtype:
            raise InputError("To go in as ranks, x and y must have the same ordered categories.")
        data = columns.as_ordered(role, data, ranks=order == 1)
    return columns.as_vector(role, data)


def _undo_float32(values: dict[str, Floats], names: dict[str, str]) -> list[str]:
    """Make values equal again that differ only because one sample was stored in float32.

    If 0.1 is stored in float32 in x and in float64 in y, the two distribution functions jump at
    different points, and the test finds a difference. This changes ``values``, and returns a note.
    """
    for role, other in (("x", "y"), ("y", "x")):
        own, exact = (np.unique(v[np.abs(v) < 1e38]) for v in (values[role], values[other]))
        single, rounded = own.astype(np.float32), exact.astype(np.float32)
        # Go on only if this sample is all float32, to the nine digits of a text file, and the other
        # is not.
        if not np.allclose(own, single, 5e-9, 0) or np.allclose(exact, rounded, 1e-9, 0):
            continue
        twins = np.isin(single, rounded) & ~np.isin(own, exact)
        # Among many values some agree in float32 by chance, about as often as neighbouring ones do.
        by_chance = np.isin(np.nextafter(single, np.float32(np.inf)), rounded).sum()
        if (
            twins.sum() > 3 * by_chance
            and twins.mean() > 0.01
            and np.diff(single).all()
            and np.diff(rounded).all()
        ):
            mended = pd.Series(exact[np.searchsorted(rounded, single[twins])], own[twins])
            column = pd.Series(values[role])
            values[role] = column.map(mended).fillna(column).to_numpy()
            return [
                f"{twins.sum():,} value(s) of {names[role]} differed from those of {names[other]} "
                "only by float32 rounding, and were taken as equal."
            ]
    return []


def read_interval(
    interval: tuple[float, float] | None, inputs: DominanceInputs, test: Variant
) -> tuple[float, float]:
    x, y = inputs.columns
    if test.establishes:
        return _inner_interval(interval, inputs.names, x, y)
    least, greatest = float(min(x.min(), y.min())), float(max(x.max(), y.max()))
    if least == greatest:
        raise InputError(
            f"{' and '.join(inputs.names)} are the same constant, {least:g}, so there is nothing "
            "to compare. Check that these are the right columns."
        )
    if interval is None:
        return least, greatest
    low, high = check_interval("interval", interval)
    if high <= least or low >= greatest:
        raise InputError(
            f"interval ({low:g}, {high:g}) lies outside the data, which run from {least:g} to "
            f"{greatest:g}. Give it in the data's units."
        )
    return low, high


def _inner_interval(
    interval: tuple[float, float] | None, names: tuple[str, str], x: Floats, y: Floats
) -> tuple[float, float]:
    """Check that the interval lies within both samples' ranges.

    In the tails both D and its standard error vanish, so dominance can never be shown there.
    """
    least, greatest = max(x.min(), y.min()), min(x.max(), y.max())
    if least >= greatest:
        raise InputError(
            f"The ranges of {names[0]} and {names[1]} do not overlap, so no interval lies within "
            "both. The confidence band of dominance_test shows where one is ahead."
        )
    if interval is None:
        fault = "An interval is needed"
    else:
        low, high = check_interval("interval", interval)
        if least <= low and high <= greatest:
            return low, high
        name, own = (names[0], x) if low < x.min() or high > x.max() else (names[1], y)
        fault = (
            f"interval ({low:g}, {high:g}) reaches beyond {name}, which runs from {own.min():g} to "
            f"{own.max():g}"
        )
    raise InputError(
        f"{fault}. Dominance cannot be established in the tails, where a sample has no rows. "
        f"Choose an interval within both samples, such as {_suggestion(x, y, least, greatest)}."
    )


def _suggestion(x: Floats, y: Floats, least: float, greatest: float) -> str:
    """Return, as text with few digits, an interval that leaves out each sample's outer 5%."""
    lows, highs = np.array([np.quantile(values, [0.05, 0.95]) for values in (x, y)]).T
    low, high = lows.max(), highs.min()
    if low >= high:
        low, high = least, greatest
    if high == max(x.max(), y.max()):  # where both distribution functions have reached 1
        high = (low + high) / 2
    for digits in range(3, 18):
        ends = [f"{end:.{digits}g}" for end in (low, high)]
        if least <= float(ends[0]) < float(ends[1]) <= greatest:
            break
    return f"({', '.join(np.format_float_positional(float(end), trim='-') for end in ends)})"
