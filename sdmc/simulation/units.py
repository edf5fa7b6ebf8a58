"""Run a study's *units*: the functions that each analyse the same samples on their own.

A unit has its own groups in the store. So it is resumed, timed and failed whatever the others do.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from jax import Device

from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.execution import computing
from sdmc.simulation.jax_engine.run import JaxUnit
from sdmc.simulation.jax_engine.tracing import Traced, check_samples, trace_study
from sdmc.simulation.measures import Column
from sdmc.simulation.python_engine.jax_samples import JaxSamples
from sdmc.simulation.python_engine.run import PythonUnit
from sdmc.simulation.runs import Run
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Group, Manifest
from sdmc.simulation.study import Study, require_room


class Unit(Protocol):
    """What either engine makes of one unit."""

    groups: list[Group]
    stored: int  # outcomes that need no computing

    def compute(self, record: Callable[[], None]) -> str | None:
        """Fill the store, calling ``record`` before that and whenever the groups change.

        If no replication succeeded, return why.
        """


def traced_or_python(study: Study) -> tuple[Study, list[Traced]]:
    """Trace a JAX unit. A named one that cannot be traced goes to the Python engine instead."""
    if study.engine == "python":
        return study, []
    with computing():
        if not study.unit:
            return study, trace_study(study)
        try:
            return study, trace_study(study)
        except Exception as error:  # NumPy and SciPy refuse a tracer in many ways
            check_samples(study)
            cause = error.__cause__ or error
            samples = JaxSamples(study.generate, study.seed)
            why = f"{type(cause).__name__}: {str(cause).strip()}".splitlines()[0]
            return replace(study, generate=samples, engine="python", why_untraced=why), []


def run_units(
    run: Run,
    studies: Sequence[Study],
    devices: list[Device] | None = None,
    chunk: int | None = None,
) -> Manifest:
    """Fill the store. ``chunk`` fixes how many replications one call of a JAX program computes."""
    files.refuse_newer_format(run.folder)
    units: list[Unit] = []
    for study, traces in map(traced_or_python, studies):
        if study.why_untraced:
            run.say(f"JAX cannot trace {study.unit}, so it runs in plain Python.")
        of_unit = replace(run, study=study)
        units.append(JaxUnit(of_unit, traces, devices, chunk) if traces else PythonUnit(of_unit))
    columns = sum(max(1, *(len(group.columns) for group in unit.groups)) for unit in units)
    require_room(run.study, run.bytes_per_outcome * columns)
    run.say_what_is_reused(sum(unit.stored for unit in units), len(units))
    recorded: list[Manifest] = []

    def described() -> Manifest:
        return run.manifest(_with_columns([group for unit in units for group in unit.groups]))

    def record() -> None:
        if not recorded:
            run.record(described())
        elif described() != recorded[-1]:
            files.write_manifest(run.folder, described())
        recorded[:] = [described()]

    described()  # this refuses two methods of one name, before any wait
    causes = [unit.compute(record) for unit in units]
    if all(causes):
        raise InputError(f"No replication succeeded. {causes[0]}")
    for cause in filter(None, causes):
        warnings.warn(f"One function never succeeded. {cause}", SdmcWarning, stacklevel=4)
    return described()


def _with_columns(groups: list[Group]) -> list[Group]:
    """Give a cell without any success the columns of another, so that tables show its failures."""
    unit_of: dict[str, str] = {}
    for group in groups:
        for column in group.columns:
            if unit_of.setdefault(column.method, group.unit) != group.unit:
                raise InputError(
                    f"Two functions record a method named {column.method!r}. Rename one of them."
                )
    of_unit = {group.unit: group.columns for group in reversed(groups) if group.columns}
    first = [c for columns in of_unit.values() for c in columns if c.summarised][:1]

    def lent(unit: str) -> list[Column]:
        return of_unit.get(unit) or [column._replace(method=unit or "analyse") for column in first]

    return [
        group if group.columns else replace(group, columns=lent(group.unit)) for group in groups
    ]
