"""From what a procedure found to a result, with its notes and warnings."""

from typing import Any, NamedTuple

import numpy as np

from sdmc.compiler.types import EitherArray
from sdmc.core.covariates import far_out
from sdmc.core.display.result import resolution_warnings
from sdmc.core.display.words import counted
from sdmc.core.validation import Resampling
from sdmc.monotonicity.inputs import MonotonicityInputs
from sdmc.monotonicity.kernel.chetverikov import Prepared
from sdmc.monotonicity.procedure import COMPETITORS, MonotonicityFinding
from sdmc.monotonicity.result import MonotonicityResult, as_date

_SPARSE_ROWS = 10
_SMALL_SAMPLE = 100
_LONG_TAIL = 0.02  # of the rows lie far out; under 1% of incomes do, and there the level holds


class Question(NamedTuple):
    method: str
    critical: str
    increasing: bool
    names: tuple[str, str]  # of x and y
    dated: bool  # whether x holds dates


def result_of(
    question: Question,
    inputs: MonotonicityInputs,
    data: Prepared,
    finding: MonotonicityFinding,
    settings: Resampling,
) -> MonotonicityResult:
    method, critical, increasing, (x_name, y_name), dated = question
    found = _window_fields(finding, data, inputs, increasing)
    warnings = _small_sample_warnings(method, inputs.rows_used, finding.sparse)
    if method != "gsv":
        warnings += resolution_warnings(settings.n_resamples, settings.alpha)
    if method == "chetverikov":
        title, notes = f"Chetverikov test, {critical}", _window_notes(finding)
        notes += inputs.rows.sampling.on_speed([inputs.rows_used])
        if (
            finding.sparse
            and inputs.rows.sampling.multipliers is None
            and inputs.slices.sigma is None
        ):
            warnings += _long_tail_warnings(*found["_data"], name=x_name)
        warnings += _sparse_warnings(found) if finding.decision["reject"] else []
    else:
        title, notes = f"{COMPETITORS[method][0]} test", _competitor_notes(method, data.x[0])
    clauses = _conditions(inputs)
    mean = f"the mean of {y_name}" + (f" ({'; '.join(clauses)})" if clauses else "")
    turn = "falls" if increasing else "rises"
    return MonotonicityResult(
        _title=f"Regression monotonicity: {title}",
        method=method,
        null_hypothesis=f"{mean} never {turn} as {x_name} rises",
        alternative_hypothesis=f"somewhere, {mean} {turn} as {x_name} rises",
        **finding.decision,
        **inputs.rows.result_fields([*inputs.notes, *notes], warnings, inputs.rows_used),
        increasing=increasing,
        location_date=as_date(found["location"]) if dated else None,
        _names=(x_name, f"{y_name}, adjusted" if clauses else y_name),
        **found,
    )


def _window_notes(finding: MonotonicityFinding) -> list[str]:
    notes = []
    if finding.sparse:
        notes.append(f"{counted(finding.sparse, 'window', 'were')} left out for having few rows.")
    if finding.thinned:
        notes.append("The windows' locations were thinned to a fine grid for each bandwidth.")
    if finding.binned:
        notes.append(
            "With so many rows, the wild bootstrap takes nearly equal values of x as tied."
        )
    return notes


def _small_sample_warnings(method: str, rows: int, sparse: int) -> list[str]:
    if rows >= _SMALL_SAMPLE or not (sparse or method in ("gsv", "hh")):
        return []
    return [
        f"In simulations with under {_SMALL_SAMPLE} rows{' and an uneven x' * bool(sparse)}, "
        "this test can reject too often. Read a p-value just below the level with care."
    ]


def _sparse_warnings(found: dict[str, Any]) -> list[str]:
    rows = int(np.sum(np.abs(found["_data"][0] - found["location"]) <= found["bandwidth"]))
    if rows >= _SPARSE_ROWS:
        return []
    return [
        f"The strongest evidence rests on {rows} rows, where the test rejects somewhat too often. "
        "Look at the plot, and try wider bandwidths or a larger min_window_rows."
    ]


def _long_tail_warnings(x: np.ndarray, y: np.ndarray, *, name: str) -> list[str]:
    """Warn where the cell "lognormal x" of the experiment calibration rejects too often."""
    in_tail, noise = far_out(x)[1:], np.diff(y) ** 2
    if in_tail.mean() <= _LONG_TAIL or noise[in_tail].mean() <= 2 * noise[~in_tail].mean():
        return []
    return [
        f"{name} has a long tail, in which the noise grows. In simulations of that, this test "
        "rejects too often: about 8% of the time at the 5% level. Use resampling='signs'."
    ]


def _competitor_notes(method: str, x: EitherArray) -> list[str]:
    notes = [
        "This test assumes noise of constant variance. It ignores sigma, k, kernel and critical."
    ]
    if method == "ghjk" and (np.diff(x) == 0).any():
        notes.append("Rows with tied x were put in a random order, which depends on the seed.")
    return notes


def _conditions(inputs: MonotonicityInputs) -> list[str]:
    clauses = [f"holding {', '.join(inputs.control_names)} fixed"] if inputs.control_names else []
    return clauses + ([f"corrected for {inputs.correction}"] if inputs.correction else [])


def _window_fields(
    finding: MonotonicityFinding, data: Prepared, inputs: MonotonicityInputs, increasing: bool
) -> dict[str, Any]:
    kept = np.isfinite(finding.statistics)
    locations, bandwidths = (np.ravel(part)[kept] for part in finding.windows)
    window_slices = np.flatnonzero(kept) // finding.windows.locations.shape[1]
    best = finding.statistics[kept].argmax()
    best_slice = window_slices[best]
    rows = np.isfinite(data.x[best_slice])
    level = np.mean(
        np.asarray(inputs.slices.y)[best_slice], where=np.asarray(inputs.slices.used)[best_slice]
    )
    y = level + data.y[best_slice, rows] * data.y_unit[best_slice] * (1 if increasing else -1)
    return {
        "location": float(locations[best]),
        "bandwidth": float(bandwidths[best]),
        "window_locations": locations,
        "window_bandwidths": bandwidths,
        "window_statistics": finding.statistics[kept],
        "window_selected": finding.selected[kept],
        "_window_slices": window_slices,
        "_data": (data.x[best_slice, rows], y),
    }
