"""Studies whose cells stop once they are precise enough."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest

import sdmc
from sdmc.cli.main import main
from sdmc.simulation.estimates import Tally, estimate
from sdmc.simulation.jax_engine import run as jax_engine
from sdmc.simulation.measures import Column
from sdmc.simulation.runs import Run
from sdmc.simulation.store import stopping
from sdmc.simulation.store.files import Part
from sdmc.simulation.study import make_study
from sdmc.simulation.units import run_units
from tests.helpers import assert_rate

GRID = {"chance": [0.0, 0.1, 0.5], "scale": [0.1, 0.4]}


def generate(key, chance):
    draw = key.random() if isinstance(key, np.random.Generator) else jax.random.uniform(key)
    return draw, chance


def analyse(key, sample, scale):
    draw, chance = sample
    return {"coin": {"reject": draw < chance, "spread": scale * draw}}


def run(engine="jax", **options):
    options = {"replications": 2000, "precision": 0.02} | options
    return sdmc.simulate(generate, analyse, GRID, engine=engine, **options)


def literal_stop(rows, precision, most):
    reject, spread = (rows.value[rows.measure == name].to_numpy() for name in ("reject", "spread"))
    for n in (100, 125, 160, 200, 250, 320, 400, 500, 640, 800, 1000):
        rate = (reject[:n].sum() + 2) / (n + 4)
        if max(np.sqrt(rate * (1 - rate)), spread[:n].std(ddof=1)) / np.sqrt(n) <= precision:
            return n
    return most


@pytest.mark.parametrize("engine", ["jax", pytest.param("python", marks=pytest.mark.slow)])
def test_cells_stop_at_the_same_place_however_the_study_was_run(engine, tmp_path):
    plain = run(engine, out=tmp_path / "plain")
    whole = run(engine, precision=None, replications=1000, out=tmp_path / "longer")
    for (chance, scale), rows in whole.outcomes.groupby(["chance", "scale"]):
        own = plain.summary.query(f"chance == {chance} and scale == {scale}")
        assert set(own.replications) == {literal_stop(rows, 0.02, 2000)}
    assert plain.summary.replications.nunique() > 2
    assert not plain.summary.fell_short.any()
    assert len(plain.outcomes) == plain.summary.replications.sum()

    with pytest.warns(sdmc.SdmcWarning, match="fell short"):
        run(engine, replications=130, out=tmp_path / "resumed")
    study = make_study(generate, analyse, GRID, 2000, 0, engine, 0.02)
    for shard in (2, 0):  # the second of three never ran
        run_units(Run(study, tmp_path / "sharded", (shard, 3)), [study])
    for folder in ("longer", "resumed", "sharded"):
        again = run(engine, out=tmp_path / folder)
        pd.testing.assert_frame_equal(again.summary, plain.summary, rtol=1e-12)
        pd.testing.assert_frame_equal(again.outcomes, plain.outcomes)


def test_little_is_computed_beyond_the_stop_and_nothing_twice(tmp_path):
    run(out=tmp_path)
    chunks = sorted(tmp_path.glob("store/*/*.npz"))
    assert max(np.load(chunk)["replications"].max() for chunk in chunks) < 800
    run(out=tmp_path)
    assert sorted(tmp_path.glob("store/*/*.npz")) == chunks


def test_compiling_again_for_fewer_cells_changes_nothing(monkeypatch):
    plain = run().outcomes
    monkeypatch.setattr(jax_engine._DrawRun, "_is_wasteful", lambda *_: True)
    pd.testing.assert_frame_equal(run().outcomes, plain)


def test_a_cell_that_falls_short_is_shown(tmp_path, capsys):
    with pytest.warns(sdmc.SdmcWarning, match="fell short of the precision 0.02"):
        study = run(replications=450, out=tmp_path)
    short = study.summary[study.summary.fell_short]
    assert (
        short[["chance", "measure", "replications"]].values.tolist() == [[0.5, "reject", 450]] * 2
    )
    assert study.table().count("imprecise") == 2
    main(["report", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "2 cells fell short of the precision 0.02" in printed
    assert "Incomplete" not in printed


@pytest.mark.parametrize("precision", [0, -0.1, "0.01", np.nan, True])
def test_a_bad_precision_is_refused(precision):
    with pytest.raises(sdmc.InputError, match="precision must be"):
        run(precision=precision)


@pytest.mark.parametrize("engine", ["jax", "python"])
def test_a_precision_may_name_its_measures_and_a_number_leaves_out_statistics(engine):
    def noisy(key, sample):
        return {"reject": sample[0] < 0.1, "statistic": 99 * sample[0], "wide": [sample[0], 0.0]}

    def counts(precision):
        options = {"replications": 2000, "precision": precision, "engine": engine}
        summary = sdmc.simulate(generate, {"m": noisy}, {"chance": 0.1}, **options).summary
        assert not summary.fell_short.any()
        return set(summary.replications)

    assert counts(0.05) == {100}
    assert counts({"wide": 0.01}) == {1000}
    with pytest.raises(sdmc.InputError, match="Did you mean 'reject'"):
        counts({"rejct": 0.01})


def stop(values, column, precision):
    part = Part(0, np.arange(len(values)), values[:, None], [])
    return stopping.standings([part], 1, [column], len(values), [precision])[0].goal


@pytest.mark.parametrize("is_rate", [True, False])
def test_a_run_of_zeros_does_not_stop_at_once(is_rate):
    assert stop(np.zeros(1000), Column("m", "reject", is_rate), 0.005) == 320


def test_a_cell_whose_replications_all_fail_is_never_precise():
    assert stop(np.full(300, np.nan), Column("m", "reject", True), 0.1) == 300


@pytest.mark.parametrize("truth", [0.01, 0.05, 0.3, 0.97, "normal"])
def test_intervals_still_cover(truth):
    rng, studies, covered = np.random.default_rng(0), 1000, 0
    column = Column("m", "value", truth != "normal")
    for _ in range(studies):
        values = 1.0 * (rng.random(2500) < truth) if column.is_rate else rng.normal(0, 0.3, 2500)
        *_, lower, upper = estimate(column, Tally.of(column, values[: stop(values, column, 0.01)]))
        covered += lower <= (truth if column.is_rate else 0) <= upper
    assert_rate(min(covered / studies, 0.95), 0.95, studies)


def test_size_adjusted_power_uses_the_replications_that_cells_share():
    def draw(key, shift):
        return jax.random.normal(key) + shift

    def test(key, z):
        return {"z": {"pvalue": jax.scipy.stats.norm.sf(z)}}

    grid = {"shift": [0.0, 3.0]}
    study = sdmc.simulate(draw, test, grid, replications=2000, precision=0.01)
    of_null, of_shift = study.summary.replications
    assert of_null > of_shift
    fewer = sdmc.simulate(draw, test, grid, replications=int(of_shift))
    power, expected = (own.size_adjusted(shift=0.0).iloc[1] for own in (study, fewer))
    pd.testing.assert_series_equal(power, expected)


@pytest.mark.slow
def test_a_shipped_study_takes_a_precision(tmp_path):
    grid = ["grid.n=[256]", "grid.a0=[0.1,0.45]"]
    main(["experiment=lsw_power", *grid, "precision=0.02", f"out={tmp_path}"])
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert (summary.se <= 0.02).all()
    counts = summary.groupby("a0").replications.first()
    assert all(a > b for a, b in itertools.pairwise([10_000, *counts]))
