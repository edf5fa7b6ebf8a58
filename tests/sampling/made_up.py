"""A made-up survey with every kind of design, for the tests of `sdmc.Survey`."""

import numpy as np
import pandas as pd
from scipy import linalg

import sdmc


def survey_file(strata=20, per_stratum=2, households=12, seed=0):
    rng = np.random.default_rng(seed)
    village = np.arange(strata * per_stratum).repeat(households)
    n, shared = len(village), rng.normal(size=village.max() + 1)[village] / 2
    data = pd.DataFrame({"stratum": village // per_stratum, "psu": village % per_stratum})
    data["weight"] = rng.uniform(20, 90, n).round(1)
    data["group"] = rng.choice(["a", "b", "c"], n, p=[0.4, 0.4, 0.2])
    latent = shared * (data.group == "a") + rng.normal(size=n)
    data["income"] = np.exp(7 + latent / 2).round()
    for m in range(1, 6):
        data[f"pv{m}"] = np.exp(7 + (latent + rng.normal(size=n) / 2) / 2).round()
    return data


def factors(data, kind, count=32):
    """Return the replicates' factors. The types but jkn and jk1 need two clusters in a stratum."""
    stratum, side = data.stratum.to_numpy(), (-1.0) ** data.psu.to_numpy()[:, None]
    village, strata = pd.factorize(data.stratum * 100 + data.psu)[0], stratum.max() + 1
    own = village[:, None] == np.arange(village.max() + 1)
    signs = linalg.hadamard(count)
    if kind == "jkn":
        m = data.groupby("stratum").psu.transform("nunique").to_numpy()[:, None]
        return np.where(stratum[:, None] == stratum[own.argmax(axis=0)], ~own * m / (m - 1), 1)
    if kind == "bootstrap":
        return 1 + side * np.random.default_rng(1).choice([-1, 1], (strata, 200))[stratum]
    row = np.arange(len(data)) % (count - 2) + 1
    return {
        "brr": 1 + side * signs[stratum + 1],
        "fay": 1 + side * signs[stratum + 1] / 2,
        "jk1": ~own * own.shape[1] / (own.shape[1] - 1),
        "jk2": 1 + side * (stratum[:, None] == np.arange(strata)),
        "sdr": 1 + (signs[row] - signs[row + 1]) / 8**0.5,
    }[kind]


def labelled(data, **options):
    return sdmc.Survey(weights=data.weight, cluster=data.psu, strata=data.stratum, **options)


def replicated(data, kind, **options):
    table = factors(data, kind) * data.weight.to_numpy()[:, None]
    options = {"replicate_weights": table, "replicate_type": kind} | options
    return sdmc.Survey(**{"weights": data.weight} | options)


def a_against_b(data, survey, values=None, test=sdmc.dominance_test, **options):
    values = data.income if values is None else values
    design = tuple(survey.where(data.group == group) for group in "ab")
    return test(values, values, paired=False, design=design, **options)


def error_at(result, line):
    return result.standard_error[np.searchsorted(result.grid, line, side="right") - 1]
