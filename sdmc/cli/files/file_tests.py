"""Run a test on a file, and print what it found."""

import dataclasses
import inspect
import json
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sdmc
from sdmc.choices import MomentSelection, values_of
from sdmc.cli.arguments import TWO_SAMPLES
from sdmc.cli.files import calls, survey_flags, two_sample_calls
from sdmc.core import validation
from sdmc.core.codes import CODE_ADVICE
from sdmc.core.display.words import listed
from sdmc.core.errors import InputError, SdmcWarning

# Fields that hold arrays, or pairs of them, unless they are None.
_LONG = ("tilt_weights", "tilted_difference", "confidence_band")


def run_on_file(test: str, options: Namespace) -> None:
    flags = vars(options)
    validation.check_resampling(flags.get("n_resamples", 1), flags.get("alpha", 0.5))
    _check_path("--plot", options.plot, (".png", ".pdf", ".svg"), options.file)
    _check_path("--csv", options.csv, (".csv",), options.file)
    call = getattr(two_sample_calls if test in TWO_SAMPLES else calls, test)(options)

    from sdmc.cli.runtime import configure_process  # JAX is slow to load, so check the input first

    configure_process()
    function = getattr(sdmc, call.function or f"{test}_test")
    described = sdmc.affiliation_test if test == "affiliation" else function  # it takes **options
    accepted = (
        inspect.signature(described).parameters.keys()
        - survey_flags.FLAGS
        - {"controls", "columns"}
    )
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
    elif options.table:
        print("\n".join(result.table(options.table) for result in results), end="")
    else:
        print("\n\n".join(result.summary() for result in results))
        if len(results) == 2:
            print(f"\nTogether: {_together(*results)}")
    if options.csv:
        from sdmc.simulation.results.summary import summary_csv  # it loads JAX

        Path(options.csv).write_bytes(summary_csv(pd.concat(r.to_frame() for r in results)))
    if options.plot:
        _save_figures(results, Path(options.plot))


def _check_path(flag: str, given: str | None, endings: tuple[str, ...], data: str) -> None:
    if given is None:
        return
    path = Path(given)
    if path.suffix.lower() not in endings:
        allowed = listed(endings).replace(" and ", " or ")
        raise InputError(f"{flag} must end in {allowed}, not {given!r}.")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"{flag} must name a file in a folder that exists, not {given!r}.")
    if path.exists() and Path(data).exists() and path.samefile(data):
        raise InputError(f"{flag} would overwrite the data. Name another file.")


def _reversed(arguments: dict[str, Any]) -> dict[str, Any]:
    if "by" in arguments:
        return arguments | {"groups": arguments["groups"][::-1]}
    design = arguments["design"]
    design = design[::-1] if isinstance(design, tuple) else design
    return arguments | {"x": arguments["y"], "y": arguments["x"], "design": design}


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
        if name in ("null_distribution", "propensity")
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
