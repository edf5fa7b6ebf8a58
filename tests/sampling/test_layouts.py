"""Columns by name, groups and pairs give the answers of the columns themselves."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sdmc
from sdmc.cli.main import main
from tests.helpers import draws_without_error

RNG, N = np.random.default_rng(3), 180
TOWNS = ["Vienna", "Tyrol", "=Styria_%"]
LONG = pd.DataFrame(
    {
        "region": np.repeat(TOWNS, N),
        "unit": np.tile(np.arange(N), 3),
        "income": RNG.lognormal(0, np.repeat([0.4, 0.9, 0.4], N)),
        "age": RNG.normal(size=3 * N),
        "w": np.tile(RNG.uniform(1, 3, N), 3),
        "house": np.tile(np.arange(N) // 3, 3),
    }
).sample(frac=1, random_state=0)
WIDE = LONG.pivot_table("income", ["unit", "w", "house"], "region")[TOWNS].reset_index()
A, B = (LONG[LONG.region == town] for town in TOWNS[:2])
TWO = {"by": "region", "groups": ("Vienna", "Tyrol"), "data": LONG}


def assert_same(found, expected):
    assert found.pvalue == expected.pvalue
    np.testing.assert_allclose(found.standard_error, expected.standard_error, atol=1e-12)


def test_groups_are_domains_of_one_survey_and_keep_their_names():
    found = sdmc.dominance_test("income", **TWO, weights="w", cluster="house")
    survey = sdmc.Survey(data=LONG, weights="w", cluster="house")
    domains = tuple(survey.where(LONG.region == town) for town in TOWNS[:2])
    expected = sdmc.dominance_test(
        LONG.income, LONG.income, paired=False, design=domains, labels=("East", "West")
    )
    assert_same(found, expected)
    assert_same(found, sdmc.dominance_test("income", **TWO, design=survey))
    assert found.null_hypothesis.startswith("income (region = Vienna) stochastically dominates")
    assert "180 of East, 180 of West" in expected.summary()
    legend = found.plot().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["region = Vienna", "region = Tyrol"]


@pytest.mark.parametrize("data", [LONG, pl.from_pandas(LONG), LONG.to_dict("list")])
def test_any_table_will_do(data):
    expected = sdmc.dominance_test(A.income, B.income, paired=False, weights=(A.w, B.w))
    assert_same(sdmc.dominance_test("income", **TWO | {"data": data}, weights="w"), expected)


def test_an_id_pairs_the_groups():
    design = {"weights": "w", "cluster": "house"}
    expected = sdmc.dominance_test("Vienna", "Tyrol", paired=True, data=WIDE, **design)
    assert_same(sdmc.dominance_test("income", **TWO, id="unit", **design), expected)
    wide = sdmc.compare_groups(TOWNS, paired=True, data=WIDE, **design)
    long = sdmc.compare_groups("income", "region", id="unit", data=LONG, **design)
    assert wide.table.pvalue[0] == expected.pvalue
    pd.testing.assert_frame_equal(long.matrix.loc[TOWNS, TOWNS], wide.matrix)
    assert (wide.paired, wide.rows_used) == (True, N)


def test_a_pair_of_columns_uses_the_rows_that_both_have():
    gaps = WIDE[TOWNS].assign(Tyrol=WIDE.Tyrol.where(WIDE.unit > 4))
    found = sdmc.compare_groups(gaps, paired=True, nan_policy="omit").to_frame()
    for x, y, pvalue in found[["x", "y", "pvalue"]].to_numpy()[:2]:
        alone = sdmc.dominance_test(x, y, paired=True, data=gaps, nan_policy="omit")
        assert pvalue == alone.pvalue
    with pytest.raises(sdmc.InputError, match="missing"):
        sdmc.compare_groups(gaps, paired=True)


def test_groups_by_lorenz_curves():
    found = sdmc.compare_groups("income", "region", test="lorenz", data=LONG)
    assert set(found.ahead) == {("Vienna", "Tyrol"), ("=Styria_%", "Tyrol")}
    pvalues = found.to_frame().set_index(["x", "y"]).pvalue
    assert pvalues["Vienna", "Tyrol"] == sdmc.lorenz_test("income", **TWO).pvalue
    assert "not paired" in found.summary()
    # The released field is a frame, and every result's method too.
    assert r"=Styria\_\% &" in pickle.loads(pickle.dumps(found)).table("latex")
    assert isinstance(found.table, pd.DataFrame)
    draws_without_error(found)


def test_a_row_without_a_group_is_counted():
    data = LONG.assign(region=LONG.region.mask((LONG.unit == 0) & (LONG.region == TOWNS[2])))
    found = sdmc.dominance_test("income", **TWO | {"data": data}, nan_policy="omit")
    assert (found.rows_dropped, found.notes[0]) == (
        1,
        "1 row was dropped because region is missing.",
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"by": "regoin"}, "no column 'regoin'. Did you mean 'region'"),
        ({"groups": ("Vienna", "Tirol")}, "No row has 'Tirol'.*'Tyrol'"),
        ({"groups": ("Tyrol", "Tyrol")}, "two different"),
        ({"groups": None}, "needs groups="),
        ({"y": "age"}, "either x and y"),
        ({"paired": True}, "id="),
        ({"id": "house"}, "Duplicate id: house"),
        ({"id": "unit", "cluster": "region"}, "cluster of id .* differs"),
        ({"weights": np.ones(7)}, "weights has 7"),
        ({"labels": "ab"}, "labels must be two"),
        ({"data": LONG.to_numpy()}, "data frame"),
        ({"data": LONG.assign(region=LONG.region.mask(LONG.unit == 0))}, "missing"),
    ],
)
def test_a_mistaken_layout_is_named(changes, message):
    with pytest.raises(sdmc.InputError, match=message):
        sdmc.dominance_test("income", **TWO | changes)


def test_a_name_needs_its_table():
    with pytest.raises(sdmc.InputError, match="pass data="):
        sdmc.monotonicity_test("age", "income")
    with pytest.raises(sdmc.InputError, match="columns="):
        sdmc.affiliation_test(LONG[["age", "income", "w"]], method="scan", weights="w")
    with pytest.raises(sdmc.InputError, match="needs paired=True"):
        sdmc.compare_groups(WIDE[TOWNS])


def weighted_mean(x, weights):
    return weights @ x / weights.sum()


def line(x, y, theta):
    return y - theta[0] * x


def around(theta, data):
    return np.column_stack([data.age - theta, theta - data.age])


CALLS = {
    "nondominance_test": (["income"], {**TWO, "interval": (0.7, 1.5)}),
    "lorenz_test": (["income"], {**TWO, "controls": ["age"]}),
    "quantile_differences": (["income"], {**TWO, "controls": "age"}),
    "almost_dominance_test": (["income"], TWO),
    "monotonicity_test": (["age", "income"], {"controls": ["w"]}),
    "independence_test": (["age", ["income", "w"]], {}),
    "fit_separable": ([line, "age", "income"], {"bounds": [(-1, 1)], "data": A}),
    "affiliation_test": ([], {"columns": ["age", "income"], "given": "w"}),
    "bootstrap": ([weighted_mean, "income"], {"weights": "w"}),
    "describe": (["income", "region"], {"cluster": "house"}),
    "moment_inequality_test": ([["age", "income"]], {"tilt": False}),
    "moment_confidence_set": ([around], {"grid": np.linspace(-1, 1, 41), "weights": "w"}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*a few rows carry most")
@pytest.mark.parametrize("name", CALLS)
def test_every_function_takes_names_and_gives_tables(name):
    given, options = CALLS[name]
    options = {"data": LONG, "n_resamples": 39} | options
    found = getattr(sdmc, name)(*given, **options)

    def column(value):
        names = value if isinstance(value, list) else [value]
        is_named = all(isinstance(n, str) and n in LONG for n in names)
        return options["data"][value] if is_named else value

    direct = {role: column(value) for role, value in options.items()}
    frame = getattr(sdmc, name)(*map(column, given), **direct).to_frame()
    pd.testing.assert_frame_equal(found.to_frame(), frame)
    assert len(frame)
    assert r"\bottomrule" in found.table("latex")
    assert "| ---" in found.table()
    assert f"{found.rows_used} rows" in " ".join(found.table("text").split())


def test_the_shell_saves_and_prints_the_same_table(tmp_path, capsys):
    WIDE.to_csv(file := tmp_path / "wide.csv")
    command = ["dominance", str(file), "--columns", *TOWNS, "--paired"]
    assert main([*command, "--csv", str(file)]) == 2
    assert main([*command, "--table", "latex", "--csv", str(tmp_path / "out.csv")]) == 0
    expected, saved = (
        sdmc.compare_groups(WIDE[TOWNS], paired=True),
        pd.read_csv(tmp_path / "out.csv"),
    )
    assert capsys.readouterr().out == expected.table("latex")
    np.testing.assert_allclose(saved.pvalue, expected.table.pvalue)
    assert saved.x[5] == "'=Styria_%"
