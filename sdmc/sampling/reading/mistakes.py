"""Warn of missing-value codes and stacked imputations in the user's columns."""

from collections.abc import Mapping

import numpy as np

from sdmc.core.codes import CODE_ADVICE, likely_codes
from sdmc.core.columns import Floats
from sdmc.core.display.words import counted

_FEWEST_REPEATED, _MOST_COPIES = 30, 100


def code_warnings(columns: Mapping[str, Floats]) -> list[str]:
    """Warn of numbers such as 99 that may stand for no answer. A column may be a table."""
    warnings = []
    for name, table in columns.items():
        for column in np.atleast_2d(table.T):
            if codes := likely_codes(column, {}):
                found = " and ".join(f"{c:.15g} in {counted(n, 'row')}" for c, n in codes.items())
                warnings.append(f"{name} has {found}, {CODE_ADVICE}")
                break
    return warnings


def stacking_warnings(values: list[Floats]) -> list[str]:
    """Warn if many sorted rows occur exactly M times each, as M stacked imputations do.

    Let N(k) distinct rows occur k times. If the rows are independent draws from any distribution,
    N(k)^2 is at most about 2 N(k - 1) N(k + 1). Stacking breaks that bound by far.
    """
    table = np.column_stack(values)
    starts = np.flatnonzero(np.append(True, np.any(table[1:] != table[:-1], axis=1)))
    times = np.diff(starts, append=len(table)).clip(max=_MOST_COPIES + 2)
    counts = np.bincount(times, minlength=_MOST_COPIES + 3)[1:-1].astype(float)
    fewer, exactly, more = counts[:-2], counts[1:-1], counts[2:]
    # Adding 3 keeps a count that is zero by chance from raising the alarm.
    is_spike = (exactly >= _FEWEST_REPEATED) & (exactly**2 > 10 * (fewer + 3) * (more + 3))
    if not is_spike.any():
        return []
    return [
        f"Many rows occur exactly {is_spike.argmax() + 2} times, as they do where several "
        "imputations are stacked in one table. They were counted as separate observations, which "
        "makes the errors too small. For imputations use Imputed.from_long, or --imputation with "
        "--id. If a unit has several rows for another reason, give its id as cluster."
    ]
