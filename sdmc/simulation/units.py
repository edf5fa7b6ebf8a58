"""Run a study's *units*: the functions that each analyse the same samples on their own.

A unit has its own groups in the store. So it is resumed, timed and failed whatever the others do.
"""

import gc
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

from jax import Device

from sdmc.core.errors import InputError, SdmcWarning, did_you_mean
from sdmc.core.execution import computing
from sdmc.simulation.jax_engine.run import JaxEngine
from sdmc.simulation.jax_engine.tracing import Traced, Tracer
from sdmc.simulation.measures import Column
from sdmc.simulation.python_engine.jax_samples import JaxSamples
from sdmc.simulation.python_engine.run import PythonEngine
from sdmc.simulation.runs import Run
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Group, Manifest
from sdmc.simulation.study import Study, require_room


class StudyEngine(Protocol):
    """What either engine makes of its units."""

    groups: list[Group]
    total: int  # the outcomes of one replication
    stored: int  # outcomes that need no computing

    def compute(self, record: Callable[[], None]) -> dict[str, str]:
        """Fill the store, calling ``record`` before that and whenever the groups change.

        Return why, for each unit in which no replication succeeded.
        """


def traced_or_python(study: Study, tracer: Tracer) -> tuple[Study, list[Traced]]:
    """Trace a JAX unit. A named one that cannot be traced goes to the Python engine instead."""
    if study.engine == "python":
        return study, []
    with computing():
        if not study.unit:
            return study, tracer.trace(study)
        try:
            return study, tracer.trace(study)
        except Exception as error:  # NumPy and SciPy refuse a tracer in many ways
            tracer.check_dgp()
            cause = error.__cause__ or error
            samples = JaxSamples(study.generate, study.seed)
            why = f"{type(cause).__name__}: {str(cause).strip()}".splitlines()[0]
            return replace(study, generate=samples, engine="python", why_untraced=why), []


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Tracing makes millions of lasting objects, which Python would keep searching for cycles."""
    first, *others = gc.get_threshold()
    gc.set_threshold(first and max(first, 50_000), *others)
    try:
        yield
    finally:
        gc.set_threshold(first, *others)


@_collecting_seldom()
def run_units(
    run: Run,
    studies: Sequence[Study],
    devices: list[Device] | None = None,
    chunk: int | None = None,
) -> Manifest:
    """Fill the store. ``chunk`` fixes how many replications one call of a JAX program computes."""
    files.refuse_newer_format(run.folder)
    require_room(run.study, run.bytes_per_outcome * len(studies))
    tracer, traces, in_python = Tracer(run.study), list[Traced](), list[Study]()
    for study, of_unit in (traced_or_python(study, tracer) for study in studies):
        if study.why_untraced:
            run.say(f"JAX cannot trace {study.unit}, so it runs in plain Python.")
        traces += of_unit
        in_python += [study] * (not of_unit)
    widths = {traced.group.unit: len(traced.group.columns) for traced in traces}
    require_room(run.study, run.bytes_per_outcome * (sum(widths.values()) + len(in_python)))
    engines: list[StudyEngine] = [JaxEngine(run, traces, devices, chunk)] if traces else []
    if in_python:
        data = tracer.sample_digest if run.study.engine == "jax" else None
        engines.append(PythonEngine(run, in_python, data))
    run.say_what_is_reused(sum(e.stored for e in engines), sum(e.total for e in engines))
    recorded, names = list[Manifest](), [study.unit for study in studies]

    def described() -> Manifest:
        groups = [group for engine in engines for group in engine.groups]
        return run.manifest(_with_columns(sorted(groups, key=lambda g: names.index(g.unit))))

    def record() -> None:
        if not recorded:
            run.record(described())
        elif described() != recorded[-1]:
            files.write_manifest(run.folder, described())
        recorded[:] = [described()]

    _check_measures(described(), are_known=not in_python)  # before any wait
    causes = [cause for engine in engines for cause in engine.compute(record).values()]
    if len(causes) == len(studies):
        raise InputError(f"No replication succeeded. {causes[0]}")
    for cause in causes:
        warnings.warn(f"One function never succeeded. {cause}", SdmcWarning, stacklevel=4)
    _check_measures(described(), are_known=not causes)
    return described()


def _check_measures(manifest: Manifest, are_known: bool) -> None:
    columns = [column for group in manifest.groups for column in group.columns]
    if "entry" in manifest.grid and any(column.entry is not None for column in columns):
        raise InputError("A measure is a vector, so the results use 'entry'. Rename that axis.")
    measures = list(dict.fromkeys(column.measure for column in columns))
    for name in manifest.precision if isinstance(manifest.precision, Mapping) and are_known else ():
        if name not in measures:
            raise InputError(
                f"precision names {name!r}, but the measures are {', '.join(measures)}."
                + did_you_mean(name, measures)
            )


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
