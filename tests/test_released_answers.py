"""The release padded nothing, so these also show that padding changes no answer."""

import json

import pytest

from tests import released
from tests.helpers import ROOT

ANSWERS = json.loads((ROOT / "tests/released_answers.json").read_text())


def cases(calls, *marks):
    return [pytest.param(*call, id=released.name_of(*call), marks=marks) for call in calls]


@pytest.mark.parametrize(
    ("test", "options"), cases(released.QUICK) + cases(released.SLOW, pytest.mark.slow)
)
def test_the_same_data_and_seed_give_the_same_answer(test, options):
    found, expected = released.answer(test, options), ANSWERS[released.name_of(test, options)]
    assert found["pvalue"] == pytest.approx(expected["pvalue"], rel=1e-10)
    assert found["statistic"] == pytest.approx(expected["statistic"], rel=1e-9)
    assert found["draws"] == pytest.approx(expected["draws"], rel=2e-5, abs=1e-9)
