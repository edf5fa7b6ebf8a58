"""Small data sets to try the tests on."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from sdmc.core.validation import check_choice

CREDITS = {
    "engel": (
        "Income and food spending of 235 Belgian households, from Engel (1857) as used by Koenker "
        "and Bassett (1982). Public domain; taken from statsmodels."
    ),
    "randhie": (
        "Doctor visits in 20,190 person-years of the RAND Health Insurance Experiment, from "
        "Cameron and Trivedi (2005). Public domain; taken from statsmodels."
    ),
    "nhanes2": (
        "Serum zinc, diabetes and blood pressure of 10,337 adults in the second National Health "
        "and Nutrition Examination Survey, 1976-80, with its strata, clusters and weights. By the "
        "US National Center for Health Statistics (McDowell et al. 1981). Public domain; Stata's "
        "extract, taken from samplics."
    ),
    "simulated-auctions": "Simulated bids in 400 sales, whose bidders share part of their values.",
}


def example_data(
    name: Literal["engel", "randhie", "nhanes2", "simulated-auctions"],
) -> pd.DataFrame:
    """Return a small data set to try the tests on.

    Parameters
    ----------
    name : {"engel", "randhie", "nhanes2", "simulated-auctions"}
        Incomes and food spending; doctor visits; a health survey with its design; or made-up bids.

    Returns
    -------
    DataFrame
        Its ``attrs["credit"]`` says what the data are and where they are from.

    Raises
    ------
    InputError
        If there is no data set of that name.

    Examples
    --------
    >>> import sdmc
    >>> list(sdmc.example_data("engel"))
    ['income', 'foodexp']
    """
    check_choice("name", name, CREDITS)
    simulated = name == "simulated-auctions"
    data = _auctions() if simulated else pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
    data.attrs["credit"] = CREDITS[name]
    return data


def _auctions() -> pd.DataFrame:
    generator = np.random.default_rng(0)
    bidders = generator.integers(1, 9, 400)
    auction = np.repeat(np.arange(400), bidders)
    values = np.exp(
        0.2 * generator.normal(size=400)[auction] + 0.4 * generator.normal(size=len(auction))
    )
    bids = 100 * values * bidders[auction] / (bidders[auction] + 0.3)
    return pd.DataFrame({"auction": auction + 1, "bid": bids.round(2)})
