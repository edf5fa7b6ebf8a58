"""Run a test on a file, and print what it found."""

import dataclasses
import inspect
import json
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import sdmc
from sdmc.choices import MomentSelection, values_of
from sdmc.cli.arguments import TWO_SAMPLES
from sdmc.cli.files import calls, survey_flags, two_sample_calls
from sdmc.core import validation
from sdmc.core.codes import CODE_ADVICE
from sdmc.core.errors import InputError, SdmcWarning

_PAIRS = ("design", "controls")  # arguments that may be (x's, y's)
# Fields that hold arrays, or pairs of them, unless they are None.
_LONG = ("tilt_weights", "tilted_difference", "confidence_band", "propensity")


def run_on_file(test: str, options: Namespace) -> None:
    flags = vars(options)
    validation.check_resampling(flags.get("n_resamples", 1), flags.get("alpha", 0.5))
    _check_plot_path(options.plot)
    call = getattr(two_sample_calls if test in TWO_SAMPLES else calls, test)(options)

    from sdmc.cli.runtime import configure_process  # JAX is slow to load, so check the input first

    configure_process()
    function = getattr(sdmc, call.function or f"{test}_test")
    described = sdmc.affiliation_test if test == "affiliation" else function  # it takes **options
    accepted = inspect.signature(described).parameters.keys() - survey_flags.FLAGS - {"controls"}
    # Flags that name columns are replaced by the columns, or dropped if they were not given.
    settings = {
        name: value for name, value in flags.items() if name in accepted and value is not None
    }
    directions = [settings | call.arguments]
    if flags.get("both"):
        directions.append(_reversed(directions[0]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SdmcWarning)  # the result prints them
        results = [_with_file_notes(function(**d, nan_policy="omit"), call) for d in directions]

    if options.json:
        record = _record(results[0])
        if len(results) == 2:
            record |= {"reverse": _record(results[1]), "conclusion": _together(*results)}
        print(json.dumps(record, indent=2))
    else:
        print("\n\n".join(result.summary() for result in results))
        if len(results) == 2:
            print(f"\nTogether: {_together(*results)}")
    if flags.get("csv"):
        from sdmc.simulation.results.summary import summary_csv  # it loads JAX

        Path(options.csv).write_bytes(summary_csv(results[0].to_frame()))
    if options.plot:
        _save_figures(results, Path(options.plot))


def _check_plot_path(plot: str | None) -> None:
    if plot is None:
        return
    if Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot must end in .png, .pdf or .svg, not {plot!r}.")
    if not Path(plot).parent.is_dir() or Path(plot).is_dir():
        raise InputError(f"--plot must name a file in a folder that exists, not {plot!r}.")


def _reversed(arguments: dict[str, Any]) -> dict[str, Any]:
    pairs = {
        name: own[::-1]
        for name, own in arguments.items()
        if name in _PAIRS and isinstance(own, tuple)
    }
    return arguments | pairs | {"x": arguments["y"], "y": arguments["x"]}


def _with_file_notes(result: Any, call: calls.FileCall) -> Any:
    # The reader has warned of codes already, unless --keep says that they are data.
    warned = [text for text in result.warnings if not text.endswith(CODE_ADVICE)]
    return dataclasses.replace(
        result,
        rows_dropped=result.rows_dropped + call.dropped,
        notes=(*call.reader.notes, *result.notes),
        warnings=(*call.reader.warnings, *warned),
    )


def _record(result: Any) -> dict[str, Any]:
    """Return ``to_dict`` without the arrays that can have millions of entries."""
    has_short_curves = result.method in ("lorenz", "quantiles", *values_of(MomentSelection))
    arrays = {
        name: None
        for name, value in vars(result).items()
        if name == "null_distribution"
        or (not has_short_curves and (name in _LONG or isinstance(value, np.ndarray)))
    }
    record = dataclasses.replace(result, **arrays).to_dict()
    return {name: value for name, value in record.items() if name not in arrays}


def _together(forward: Any, backward: Any) -> str:
    x, y = forward._names
    if forward.method in ("kps", "almost"):
        claim = "dominate {} on the interval" if forward.method == "kps" else "almost dominate {}"
        if not (forward.reject or backward.reject):
            return f"neither {x} nor {y} is shown to {claim.format('the other')}."
        upper, lower = (x, y) if forward.reject else (y, x)
        return f"{upper} is shown to {claim.format(lower)}."
    if forward.reject and backward.reject:
        return f"both directions are rejected, so the curves cross: neither {x} nor {y} dominates."
    if not (forward.reject or backward.reject):
        return f"neither direction is rejected, so these data cannot tell {x} from {y}."
    upper, lower = (y, x) if forward.reject else (x, y)
    if forward.method == "lorenz":
        return (
            f"{lower} is the more unequal somewhere, and {upper} is nowhere shown to be. That "
            f"supports Lorenz dominance by {upper}, but does not prove it."
        )
    return (
        f"{lower} does not dominate {upper}, and the data are consistent with {upper} dominating "
        f"{lower}. That supports dominance, but does not prove it. --establish can."
    )


def _save_figures(results: list[Any], path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from sdmc.core.display.plotting import style

    for result, ending in zip(results, ("", "-reverse"), strict=False):
        with style():
            result.plot().savefig(path.with_stem(path.stem + ending))
