"""Calls whose answers at each release are in ``released_answers/``. Never regenerate those."""

import warnings
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

import sdmc
from tests.helpers import quick_jit


def _data(n):
    return np.random.default_rng(n).normal(size=(5, n))


def dominance(n, other=None, weighted=False, ties=False, **options):
    x, y, u, *_ = _data(n).round(1 if ties else 15)
    y, v = (y, u) if other is None else _data(other)[1:3]
    weights = (
        (np.exp(u / 3) if other is None else (np.exp(u / 3), np.exp(v / 3))) if weighted else None
    )
    return sdmc.dominance_test(x, 1.1 * y, paired=other is None, weights=weights, **options)


def monotonicity(n, model=None, ties=False, **options):
    _, e, z, u, v = _data(n)
    x = np.random.default_rng(0).uniform(-1, 1, n).round(1 if ties else 15)
    options |= {
        None: {},
        "controls": {"controls": z + x},
        "cells": {"controls": z, "model": "nonparametric"},
        "instruments": {"instruments": u + 2 * x},
        "selected": {"instruments": u, "selected": u + v > -1},
    }[model]
    return sdmc.monotonicity_test(x, e - 0.1 * x, **options)


def affiliation(n, columns=2, ties=False, **options):
    if columns == 2 and not ties and "method" not in options:
        options |= {"critical": "normal"}  # the releases' default, which rejected too often
    return sdmc.affiliation_test(_data(n)[:columns].T.round(0 if ties else 15), **options)


def independence(n, columns=1, ties=False, **options):
    data = _data(n).T.round(0 if ties else 15)
    return sdmc.independence_test(data[:, :columns], data[:, -min(columns, 2) :], **options)


# 192 and 768 are sizes that rows are padded to.
QUICK = [
    *[(test, {"n": n}) for test in (dominance, monotonicity) for n in (191, 192, 193, 768)],
    *[(test, {"n": n}) for test in (affiliation, independence) for n in (191, 192, 193, 768)],
    (dominance, {"n": 400, "ties": True, "n_resamples": 257, "seed": 2**40 + 1}),
    (dominance, {"n": 192, "other": 193, "order": 2, "weighted": True}),
    (monotonicity, {"n": 150, "ties": True, "n_resamples": 1025}),
    (affiliation, {"n": 98, "method": "scan", "ties": True, "columns": 3, "n_resamples": 99}),
    (independence, {"n": 100, "family": "cdf", "n_resamples": 99}),
]
SLOW = [
    *[(test, {"n": 7001, "n_resamples": 99}) for test in (dominance, monotonicity, independence)],
    (dominance, {"n": 16383, "n_resamples": 99}),
    (dominance, {"n": 300, "method": "as", "order": 3, "interval": (-1, 1)}),
    (dominance, {"n": 300, "other": 320, "method": "dh"}),
    (dominance, {"n": 300, "method": "bd", "weighted": True}),
    *[(monotonicity, {"n": 300, "model": m}) for m in ("controls", "instruments", "selected")],
    (monotonicity, {"n": 700, "model": "cells", "min_window_rows": 0}),
    (monotonicity, {"n": 130, "k": 0.5, "sigma": "residual"}),
    *[(monotonicity, {"n": 130, "method": m, "ties": True}) for m in ("gsv", "ghjk")],
    (monotonicity, {"n": 131, "method": "hh", "ties": True}),
    (affiliation, {"n": 70_001, "nodes": 512}),
    (affiliation, {"n": 130, "variance": "unbiased", "nodes": 512}),
    (affiliation, {"n": 441, "method": "scan", "n_resamples": 99}),
    (independence, {"n": 300, "columns": 2}),
    (independence, {"n": 120, "columns": 3, "family": "cdf", "n_resamples": 99}),
    (independence, {"n": 300, "family": "mgf", "ties": True}),
    *[(independence, {"n": 200, "statistic": "ks", "family": f}) for f in ("cf", "cdf")],
]


def _design(kind, n, paired):
    village = np.arange(n) * 7 % 45
    kept = village[:, None] != np.arange(45)
    arrays = {
        None: {},
        "clusters": {"cluster": village},
        "strata": {"cluster": village, "strata": village // 3},
        "replicates": {"replicate_weights": kept * 45 / 44},
    }.get(kind, {})
    others = {"replicates": {"replicate_type": "jackknife"}, "blocks": {"block_length": 6}}
    per_sample = {name: own if paired else (own, own) for name, own in arrays.items()}
    return per_sample | others.get(kind, {})


def survey(n, design, paired=True, weightless=False, **options):
    x, y, u, *_ = _data(n).round(1)
    weights = np.exp(u / 3) * (np.arange(n) * 7 % 45 > 0) if weightless else None
    given = _design(design, n, paired) | options
    return sdmc.dominance_test(x, 1.1 * y, paired=paired, weights=weights, **given)


def nondominance(n, design=None, paired=False, **options):
    x, y, *_ = _data(n)
    given = _design(design, n, paired) | options
    return sdmc.nondominance_test(x + 0.35, y, paired=paired, interval=(-0.5, 1), **given)


def groups(n, design=None):
    result = sdmc.compare_groups(_data(n)[0], np.arange(n) % 4, **_design(design, n, True))
    table = result.table
    return SimpleNamespace(
        pvalue=table.pvalue.sum(), statistic=table.statistic.sum(), null_distribution=None
    )


def kernel(n, family, design=None, **options):
    x, y, *_ = _data(n)
    data = (np.c_[x, y],) if family == "affiliation" else (x, y)
    options |= _design(design, n, options.get("paired"))
    with jax.enable_x64(True):
        run = quick_jit(lambda key: getattr(sdmc.kernels, family)(key, *data, **options))
        found = jax.tree.map(float, run(jax.random.key(0)))
    return SimpleNamespace(**found, null_distribution=None)


# What commit 27a3ec5 added. The lists above are of ae6755d.
LATER_QUICK = [
    (survey, {"n": 180, "design": "strata", "weightless": True}),
    (nondominance, {"n": 180}),
    (groups, {"n": 720}),
]
LATER_SLOW = [
    (survey, {"n": 180, "design": "clusters", "paired": False, "method": "as", "order": 2}),
    (survey, {"n": 180, "design": "replicates"}),
    (survey, {"n": 180, "design": "blocks"}),
    (nondominance, {"n": 180, "critical": "bootstrap"}),
    (nondominance, {"n": 180, "design": "clusters", "paired": True}),
    (groups, {"n": 720, "design": "strata"}),
    (kernel, {"n": 180, "family": "dominance", "paired": True, "design": "strata"}),
    (kernel, {"n": 180, "family": "dominance", "paired": False, "design": "replicates"}),
    (kernel, {"n": 100, "family": "monotonicity"}),
    (kernel, {"n": 100, "family": "affiliation", "method": "scan", "n_resamples": 99}),
    (kernel, {"n": 100, "family": "independence", "n_resamples": 99}),
    (affiliation, {"n": 100, "columns": 3, "n_resamples": 99}),
]


def _sampled(kind, n):
    """Return the keywords of one sample's design."""
    row, u = np.arange(n), _data(n)[2]
    village = row * 7 % 45
    return {
        None: {},
        "weights": {"weights": np.exp(u / 3)},
        "clusters": {"cluster": village, "weights": np.exp(u / 3)},
        "few clusters": {"cluster": row * 7 % 8},
        "blocks": {"block_length": "auto"},
        "signs": {"resampling": "signs"},
        "fpc": {"design": sdmc.Survey(cluster=village, strata=village // 9, fpc=0.3)},
    }[kind]


def compared(n, function, design=None, paired=True, imputed=False, **options):
    x, y, u, *_ = np.exp(_data(n) / 2)
    x = sdmc.Imputed(np.c_[x, x * u**0.2, x / u**0.2]) if imputed else x
    given = _sampled(design, n)
    if not paired:
        per_row = given.keys() & {"weights", "cluster"}
        given |= {name: (given[name], given[name]) for name in per_row}
    result = getattr(sdmc, function)(x, y**0.9, paired=paired, **given, **options)
    if function != "quantile_differences":
        return result
    lower, upper = (edge[20:70].sum() for edge in result.confidence_band)
    return SimpleNamespace(pvalue=upper, statistic=lower, null_distribution=None)


def related(n, function, design, **options):
    x, y, z, *_ = _data(n)
    data = (np.c_[x, y],) if function == "affiliation_test" else (x, y)
    options |= {"controls": z + x} if options.pop("controlled", False) else {}
    return getattr(sdmc, function)(*data, **_sampled(design, n), **options)


# What commit 241223f added.
THIRD_QUICK = [
    (compared, {"n": 180, "function": "dominance_test", "design": "few clusters"}),
    (compared, {"n": 180, "function": "lorenz_test"}),
    (compared, {"n": 180, "function": "quantile_differences", "design": "clusters"}),
]
THIRD_SLOW = [
    *[
        (compared, {"n": 400, "function": function, "design": design, "paired": paired})
        for function in ("lorenz_test", "quantile_differences", "almost_dominance_test")
        for design, paired in (("weights", False), ("few clusters", True))
    ],
    (compared, {"n": 400, "function": "dominance_test", "design": "blocks", "method": "as"}),
    (compared, {"n": 400, "function": "dominance_test", "design": "fpc", "order": 2}),
    (compared, {"n": 400, "function": "dominance_test", "design": "signs", "paired": False}),
    (compared, {"n": 400, "function": "dominance_test", "design": "clusters", "imputed": True}),
    (compared, {"n": 50_000, "function": "dominance_test", "design": "signs"}),
    *[
        (related, {"n": n, "function": function, "design": design})
        for function in ("monotonicity_test", "independence_test")
        for n, design in ((400, "clusters"), (50_000, "signs"))
    ],
    (related, {"n": 400, "function": "monotonicity_test", "design": "blocks", "controlled": True}),
    (related, {"n": 400, "function": "affiliation_test", "design": "clusters", "method": "scan"}),
    (related, {"n": 400, "function": "affiliation_test", "design": None}),
]


def gini(x, w):
    order = jnp.argsort(x)
    x, w = x[order], w[order]
    return 2 * (w * x) @ (jnp.cumsum(w) - w / 2) / (w.sum() * (w @ x)) - 1


def slope_and_mean(x, y, w):
    return jnp.stack([(w * x) @ y / ((w * x) @ x), w @ y / w.sum()])


def plain_median(x, w):
    return np.quantile(x, 0.5, weights=w, method="inverted_cdf")


def interval(n, statistic, design=None, **options):
    x, y, *_ = np.exp(_data(n) / 2)
    data = (x, y) if statistic == "slope_and_mean" else (x,)
    given = _design(design, n, True) if design == "replicates" else _sampled(design, n)
    result = sdmc.bootstrap(globals()[statistic], *data, **given, **options)
    return SimpleNamespace(
        pvalue=np.sum(result.confidence_interval[1]),
        statistic=np.sum(result.confidence_band[0]) + np.sum(result.standard_error),
        null_distribution=result.distribution.reshape(len(result.distribution), -1)[:, 0],
    )


def described(n, design=None, **options):
    income, region = np.exp(_data(n)[0] / 2), np.arange(n) % 3
    table = sdmc.describe(income, region, **_sampled(design, n), **options).to_frame()
    return SimpleNamespace(
        pvalue=table.se.sum(), statistic=table.estimate.sum(), null_distribution=None
    )


def moments(n, design=None, on_grid=False, **options):
    values, given = _data(n)[:4].T + np.array([0.1, 0, -0.1, -1]), _sampled(design, n) | options
    if not on_grid:
        return sdmc.moment_inequality_test(values, **given)
    found = sdmc.moment_confidence_set(lambda t, m: m - t, values, np.linspace(0, 0.3, 7), **given)
    return SimpleNamespace(
        pvalue=found.pvalues.sum(), statistic=found.statistics.sum(), null_distribution=None
    )


def controlled(n, function):
    x, y, u, v, _ = _data(n)
    return getattr(sdmc, function)(np.exp(x + u), np.exp(y + v), paired=False, controls=(u, v))


def specification(n):
    x, e, *_ = _data(n)
    return sdmc.specification_test(
        lambda x, y, theta: y - theta[0] * x, x, x + e, bounds=[(0, 3)], n_resamples=49
    )


def study(method):
    def generate(key, n, shift, noise):
        return shift + getattr(jax.random, noise)(key, (n,))

    def in_jax(key, x, power):
        return {"value": jnp.mean(x**power) + jax.random.normal(key)}

    def in_python(rng, x, power):
        return {"value": np.mean(np.array(x) ** power) + rng.normal()}

    grid = {"n": [5, 9], "shift": [0.0, 0.5], "noise": ["normal", "laplace"], "power": [1, 2]}
    methods = {method: {"jax": in_jax, "python": in_python}[method]}
    values = sdmc.simulate(generate, methods, grid, replications=7, seed=3).outcomes.value
    return SimpleNamespace(
        pvalue=values.sum(), statistic=values @ np.arange(len(values)), null_distribution=None
    )


# What commit a621ca2 added.
FOURTH_QUICK = [
    (interval, {"n": 180, "statistic": "gini"}),
    (described, {"n": 180, "poverty_line": 0.6, "relative": True}),
    (moments, {"n": 180}),
    (study, {"method": "jax"}),
]
FOURTH_SLOW = [
    *[(interval, {"n": 180, "statistic": "gini", "method": m}) for m in ("bca", "percentile")],
    *[
        (interval, {"n": 180, "statistic": "slope_and_mean", "design": design})
        for design in (
            "weights",
            "clusters",
            "few clusters",
            "blocks",
            "signs",
            "fpc",
            "replicates",
        )
    ],
    (interval, {"n": 180, "statistic": "plain_median", "design": "clusters", "n_resamples": 199}),
    *[
        (described, {"n": 600, "design": design, "poverty_line": 0.7, "aversion": 0.5})
        for design in ("weights", "clusters", "fpc")
    ],
    *[(moments, {"n": 180, "design": d}) for d in ("clusters", "few clusters", "blocks")],
    (moments, {"n": 180, "selection": "two-step", "equalities": [1]}),
    (moments, {"n": 180, "on_grid": True, "design": "weights"}),
    *[(controlled, {"n": 400, "function": f}) for f in ("dominance_test", "lorenz_test")],
    (specification, {"n": 100}),
    (study, {"method": "python"}),
]


def name_of(test, options):
    return ", ".join([test.__name__, *(f"{key}={value}" for key, value in options.items())])


def answer(test, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sdmc.SdmcWarning)
        result = test(**options)
    draws = (
        [] if result.null_distribution is None else result.null_distribution[[0, 1, -1]].tolist()
    )
    return {"pvalue": result.pvalue, "statistic": result.statistic, "draws": draws}
