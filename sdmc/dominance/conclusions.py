"""From what the kernel found to a result, with its notes and warnings."""

from typing import Any

import numpy as np

from sdmc.compiler.types import EitherArray
from sdmc.core.decision import critical_value, student_critical_value, student_tail
from sdmc.core.display.result import asymptotic_decision, resampled_decision, resolution_warnings
from sdmc.core.display.words import numbers
from sdmc.core.heuristics import FEW_ROWS, TINY_SAMPLE
from sdmc.core.validation import Interval
from sdmc.dominance import many_rows
from sdmc.dominance.inputs import Settings
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.dominance.kernel.tilt import Tilt
from sdmc.dominance.options import Variant
from sdmc.dominance.procedure import DominanceFinding
from sdmc.dominance.result import DominanceResult
from sdmc.inference.likelihood import Status
from sdmc.inference.two_samples import TwoSampleInputs
from sdmc.sampling.reading.samples import Sample


def result_of(
    inputs: TwoSampleInputs, interval: Interval, settings: Settings, finding: DominanceFinding
) -> DominanceResult:
    (test, order, (n_resamples, alpha, _)), (pooled, evidence, null) = settings, finding
    method, tilt, samples = test.method, evidence.tilt, inputs.samples

    def curve(values: EitherArray) -> np.ndarray:
        return np.asarray(values)[pooled.on_grid] * float(pooled.span) ** (order - 1)

    tilt_notes, warnings = _tilt_remarks(tilt, test)
    if tilt is not None and not evidence.tilt_guides:
        tilt, warnings = None, []
        tilt_notes = [
            f"The {inputs.sampling.surveys[0].units} are too few for the tilt, so the test is not "
            "tilted."
        ]
    if test.tilted and inputs.sampling.scheme.is_balanced and not test.establishes:
        tilt_notes = ["A tilt would undo the balance of the controls, so the test is not tilted."]
    if many_rows.applies(inputs.sampling.scheme, test):
        tilt_notes = [
            f"With so many rows, the wild bootstrap tests {pooled.on_grid.sum():,} points of "
            "the interval, without the tilt."
        ]
    elif not test.establishes and max(inputs.copies) == 1:
        tilt_notes += inputs.sampling.on_speed([len(sample.rows) for sample in samples])
    if not test.is_asymptotic:
        warnings += _size_warnings(settings, inputs) + resolution_warnings(n_resamples, alpha)
    tilted = ", tilted" if tilt is not None and tilt.status == Status.SOLVED else ""
    difference = curve(evidence.difference)
    reach = critical_value(null[:, 1], alpha) * curve(evidence.selections[1].band)
    mean_x, mean_y = (float(values @ (w / w.sum())) for values, w in inputs.weighted_columns)
    return DominanceResult(
        _title=f"Stochastic dominance: {test.formulas.title} test{tilted}",
        method=method,
        **_hypotheses(inputs.names, interval, settings),
        **_decision(settings, finding),
        **inputs.result_fields(tilt_notes, warnings),
        order=order,
        interval=interval,
        grid=np.asarray(pooled.t[pooled.on_grid]),
        difference=difference,
        standard_error=curve(evidence.standard_error),
        confidence_band=(difference - reach, difference + reach),
        tilted_difference=curve(evidence.tilted_difference) if tilt else None,
        tilt_weights=_weights_as_given(tilt, samples, pooled) if tilt else None,
        tilt_zeroed=bool(tilt and tilt.zeroed),
        means=(mean_x, mean_y),
        contact_set=np.asarray(evidence.selections[0].contact_set)[pooled.on_grid],
        _contact_band=curve(evidence.selections[0].band),
    )


def _hypotheses(names: tuple[str, str], interval: Interval, settings: Settings) -> dict[str, Any]:
    low, high = numbers(interval)
    claim = f"{names[1]} at order {settings.order}, from {low} to {high}"
    both = [f"{names[0]} stochastically dominates {claim}", f"{names[0]} does not dominate {claim}"]
    null, alternative = both[::-1] if settings.test.establishes else both
    return {"null_hypothesis": null, "alternative_hypothesis": alternative}


def _decision(settings: Settings, finding: DominanceFinding) -> dict[str, Any]:
    statistic, alpha = float(finding.evidence.statistics[0]), settings.draws.alpha
    if not settings.test.is_asymptotic:
        unit = float(finding.pooled.span) ** settings.test.formulas.unit_power(settings.order)
        return resampled_decision(statistic, finding.null[:, 0], alpha, unit)
    freedom = float(finding.evidence.freedom)
    pvalue, critical = student_tail(statistic, freedom), student_critical_value(alpha, freedom)
    return asymptotic_decision(statistic, pvalue, critical, alpha)


def _weights_as_given(tilt: Tilt, samples: list[Sample], pooled: Pooled) -> Any:
    parts = np.split(np.asarray(tilt.weights), pooled.padded_lengths[:1])
    restored = [
        sample.in_given_order(part.reshape(-1, copies).sum(axis=1)[: len(sample.rows)])
        for sample, part, copies in zip(samples, parts, pooled.copies, strict=False)
    ]
    return restored[0] if pooled.paired else tuple(restored)


def _size_warnings(settings: Settings, inputs: TwoSampleInputs) -> list[str]:
    """Warn where the experiments calibration and dominance_extensions reject too often."""
    rows, method = inputs.effective_size, settings.test.method
    remedy = "Read a p-value just below the level with care."
    if method == "as" and rows < FEW_ROWS:
        case, remedy = f"under {FEW_ROWS} rows", "Prefer method='lsw'."
    elif inputs.has_few_effective_rows:  # they have a warning of their own
        return []
    elif rows < TINY_SAMPLE:
        case = f"under {TINY_SAMPLE} rows"
    elif inputs.is_weighted and settings.order > 1 and rows < 1000:
        case = "an effective sample size under 1,000, above order 1"
    else:
        return []
    return [f"In simulations with {case}, this test can reject too often. {remedy}"]


def _tilt_remarks(tilt: Tilt | None, test: Variant) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings that the solver's status calls for."""
    if tilt is None:
        return [], []
    if tilt.status == Status.NO_ROWS_LEFT:
        return ["No reweighting of the rows obeys the null, so the test is not tilted."], []
    if tilt.failed:
        full = tilt.status == Status.WORKING_SET_FULL
        cause = "needs too many constraints" if full else "did not converge"
        power = "has no power here" if test.establishes else "may have less power"
        return [], [
            f"The empirical-likelihood solver {cause} (KKT residual {float(tilt.residual):.1e}). "
            f"This is the untilted test, which is valid but {power}."
        ]
    return [], []
