"""Every release's answers. The first padded nothing, so padding changes no answer either."""

import json

import pytest

from tests import released
from tests.helpers import ROOT

ANSWERS = {
    name: answer
    for path in ROOT.glob("tests/released_answers/*.json")
    for name, answer in json.loads(path.read_text()).items()
}


def cases(calls, *marks):
    return [pytest.param(*call, id=released.name_of(*call), marks=marks) for call in calls]


@pytest.mark.parametrize(
    ("test", "options"),
    cases(released.QUICK + released.LATER_QUICK + released.THIRD_QUICK + released.FOURTH_QUICK)
    + cases(released.SLOW + released.LATER_SLOW, pytest.mark.slow)
    + cases(released.THIRD_SLOW + released.FOURTH_SLOW, pytest.mark.slow),
)
def test_the_same_data_and_seed_give_the_same_answer(test, options):
    found, expected = released.answer(test, options), ANSWERS[released.name_of(test, options)]
    assert found["pvalue"] == pytest.approx(expected["pvalue"], rel=1e-10)
    # A band rests on float32 normals, whose last digit depends on the processor.
    tolerance = 1e-7 if test is released.interval else 1e-9
    assert found["statistic"] == pytest.approx(expected["statistic"], rel=tolerance)
    # So do the float32 matrix products that balance the controls again in each resample.
    tolerance = 2e-4 if test is released.controlled else 2e-5
    # Among tied pivots, rounding once chose the features of "cdf". See docs/upgrading.md.
    tolerance = 2e-3 if options.get("family") == "cdf" else tolerance
    assert found["draws"] == pytest.approx(expected["draws"], rel=tolerance, abs=1e-9)
