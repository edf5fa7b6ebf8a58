"""Check the user's two samples, paired or independent, and choose the scheme for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdmc.compiler.padding import padded, padded_size
from sdmc.core import columns, remarks
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.heuristics import FEW_ROWS
from sdmc.inference.described import DescribedScheme, read_scheme
from sdmc.inference.reweighted import refitting
from sdmc.sampling.arguments import check_combination, per_sample
from sdmc.sampling.imputed import Imputed, as_rows, copies_in, name_of, unwrapped
from sdmc.sampling.layouts import Arranged
from sdmc.sampling.reading.controls import balanced, read_controls
from sdmc.sampling.reading.samples import Sample, read_sample
from sdmc.sampling.rows import TwoColumns


@dataclass(frozen=True)
class TwoSampleInputs:
    """The user's data as read: one sample of pairs, or two independent samples."""

    names: tuple[str, str]
    samples: list[Sample]
    sampling: DescribedScheme
    notes_on_rows: list[str]  # which were dropped, or taken as ranks
    notes: list[str]
    warnings: list[str]
    in_neither: int  # rows that were dropped for having no group or unit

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

    @property
    def weighted_columns(self) -> tuple[tuple[Floats, Floats], ...]:
        """The (values, weights) of x, and of y. Pairs share their weights."""
        weights = self.weights
        return tuple(zip(self.columns, (weights[0], weights[-1]), strict=True))

    @property
    def is_weighted(self) -> bool:
        return any(sample.is_weighted for sample in self.samples)

    @property
    def effective_size(self) -> int:
        """That of the sample where it is smaller."""
        return min(sample.effective_size for sample in self.samples)

    @property
    def has_few_effective_rows(self) -> bool:
        """Whether there are weights, and a sample's effective size is small."""
        return self.is_weighted and self.effective_size < FEW_ROWS

    def padded(self, size_for: Callable[[int], int] = padded_size) -> TwoColumns:
        """``size_for`` gives a sample's length once padded."""
        padded_lengths = [
            size_for(len(s.rows)) * m for s, m in zip(self.samples, self.copies, strict=True)
        ]
        x, y = map(padded, self.columns, (padded_lengths[0], padded_lengths[-1]))
        weights = tuple(map(padded, self.weights, padded_lengths)) if self.is_weighted else None
        return TwoColumns(x, y, weights, tuple(map(len, self.weights)), self.copies)

    def result_fields(
        self, notes: Sequence[str] = (), warnings: Sequence[str] = ()
    ) -> dict[str, Any]:
        """Return the fields of a `TwoSampleResult`, with these further notes and warnings."""
        samples, sampling = self.samples, self.sampling
        # A row of weight zero still counts in a design of clusters.
        in_design = sampling.fields["design"] == "clusters"
        if self.has_few_effective_rows:
            few = (
                f"A sample has an effective size of only {self.effective_size:,}. In simulations "
                f"with one under {FEW_ROWS}, tests can reject too often, and bands miss too often."
            )
            warnings = [few, *warnings]
        return sampling.fields | {
            "paired": len(samples) == 1,
            "rows_used": sum(len(s.rows) for s in samples),
            "rows_dropped": self.in_neither
            + sum(s.n_incomplete + s.n_weightless * (not in_design) for s in samples),
            "notes": (*self.notes_on_rows, *self.notes, *sampling.notes, *notes),
            "warnings": (*self.warnings, *sampling.warnings, *warnings),
            "_design": sampling.in_words,
            "_names": self.names,
            "_samples": self.weighted_columns,
            "_sizes": tuple(len(sample.rows) for sample in samples),
        }


def read_two_samples(found: Arranged, nan_policy: str, ranks: bool = False) -> TwoSampleInputs:
    """``ranks`` says whether only the values' order matters, so that categories may serve."""
    x, y, paired, weights, design, controls = found[:6]
    check_combination(design)
    labels = dict(zip("xy", found.names or (name_of(x, "x"), name_of(y, "y")), strict=True))
    values = {"x": _values("x", x, y, ranks), "y": _values("y", y, x, ranks)}
    is_imputed = isinstance(x, Imputed) or isinstance(y, Imputed)
    if is_imputed and design.in_time:
        raise InputError("Imputed values cannot combine with block_length.")
    notes = [] if is_imputed else _undo_float32(values, labels)

    x, y = unwrapped(x), unwrapped(y)
    by_sample: list[dict[str, ColumnLike]] = [{"x": x, "y": y}] if paired else [{"x": x}, {"y": y}]
    parts = per_sample("weights", weights, paired)
    arguments = [group | dict([part]) for group, part in zip(by_sample, parts, strict=True)]
    domains = [domain for _, domain in per_sample("domain", design.domain, paired)]
    covariates = read_controls(controls, paired)
    samples = [
        read_sample(given, values, nan_policy, design._replace(domain=domain), of_sample)
        for given, domain, of_sample in zip(
            arguments, domains, covariates or [[], []], strict=False
        )
    ]
    if covariates:
        for given, (role, table) in zip(
            arguments, per_sample("controls", controls, False), strict=True
        ):
            given[role] = table
    tested = list(map(remarks.within, arguments, domains))
    on_rows = remarks.column_notes(tested[0] | tested[-1], sum(s.n_incomplete for s in samples))
    if weightless := sum(sample.n_weightless for sample in samples):
        fate = "kept only in the design" if design.has_labels else "dropped"
        on_rows.append(f"{counted(weightless, 'row', 'were')} {fate} because the weight is zero.")

    names = labels["x"], labels["y"]
    names = names if names[0] != names[1] else (f"{names[0]} (x)", f"{names[1]} (y)")
    sampling = read_scheme(design, samples)
    if covariates:
        samples, fit, in_x, mass, fields, note, more = balanced(samples, names)
        sampling = sampling.changed(
            lambda inner: refitting(inner, fit, in_x, mass, int(in_x.sum())), **fields
        )
        sampling = replace(
            sampling, design_notes=[*sampling.design_notes, note], warnings=sampling.warnings + more
        )
    copies = [copies_in(*sample.values) for sample in samples]
    sampling = sampling.with_imputations(copies, bool(design.apart))
    warnings = [
        *found.warnings,
        *(text for given in arguments for text in remarks.order_warnings(given)),
    ]
    for role, given in design.per_row().items():
        for sample, part in zip((x, y), [given] if paired else given, strict=False):
            warnings += remarks.order_warnings({"the sample": sample, role: part})
            if role != "replicate_weights":
                warnings += remarks.rounded_label_warnings(role, part)
    for name, column in zip(names, (v for s in samples for v in s.values), strict=True):
        if np.ptp(column) == 0:
            notes.append(f"{name} is constant: every value is {column.flat[0]:g}.")
    return TwoSampleInputs(
        names,
        samples,
        sampling,
        [*found.notes, *on_rows],
        notes,
        list(dict.fromkeys(warnings)),
        found.dropped,
    )


def _values(role: str, data: ColumnLike, other: ColumnLike, ranks: bool) -> Floats:
    if isinstance(data, Imputed):
        return columns.as_matrix(role, data.columns)
    if columns.is_ordinal(data):
        if not columns.is_ordinal(other) or other.dtype != data.dtype:
            raise InputError("To go in as ranks, x and y must have the same ordered categories.")
        data = columns.as_ordered(role, data, ranks)
    return columns.as_vector(role, data)


def _undo_float32(values: dict[str, Floats], names: dict[str, str]) -> list[str]:
    """Make values equal again that differ only because one sample was stored in float32.

    If 0.1 is stored in float32 in x and in float64 in y, the two distribution functions jump at
    different points, and the test finds a difference. This changes ``values``, and returns a note.
    """
    for role, other in (("x", "y"), ("y", "x")):
        suspect, exact = (np.unique(v[np.abs(v) < 1e38]) for v in (values[role], values[other]))
        single, rounded = suspect.astype(np.float32), exact.astype(np.float32)
        # Go on only if this sample is all float32, to the nine digits of a text file, and the other
        # is not.
        if not np.allclose(suspect, single, 5e-9, 0) or np.allclose(exact, rounded, 1e-9, 0):
            continue
        twins = np.isin(single, rounded) & ~np.isin(suspect, exact)
        # Among many values some agree in float32 by chance, about as often as neighbouring ones do.
        by_chance = np.isin(np.nextafter(single, np.float32(np.inf)), rounded).sum()
        if (
            twins.sum() > 3 * by_chance
            and twins.mean() > 0.01
            and np.diff(single).all()
            and np.diff(rounded).all()
        ):
            mended = pd.Series(exact[np.searchsorted(rounded, single[twins])], suspect[twins])
            column = pd.Series(values[role])
            values[role] = column.map(mended).fillna(column).to_numpy()
            return [
                f"{counted(twins.sum(), 'value')} of {names[role]} differed from those of "
                f"{names[other]} only by float32 rounding. They were taken as equal."
            ]
    return []
