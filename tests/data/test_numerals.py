import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdmc.data.numerals import readings

CENTS = st.integers(-(10**12), 10**12)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_is_read_back_exactly_under_either_mark(number):
    assert readings(repr(number)).with_point == number
    assert readings(repr(number).replace(".", ",")).with_comma == number


@given(
    CENTS,
    st.sampled_from([",.", ".,", " ,", " .", "'."]),
    st.sampled_from(["{}", "${}", "{} €", "£ {}", "USD {}"]),
    st.sampled_from(["-{}", "({})", "\u2212{}", "{}-"]),
)
def test_money_as_people_write_it(cents, marks, currency, negative):
    text = currency.format(f"{abs(cents) / 100:,.2f}".translate(str.maketrans(",.", marks)))
    found = readings(negative.format(text) if cents < 0 else text)
    assert found[:2] == ((cents / 100, None) if marks[1] == "." else (None, cents / 100))


@given(st.integers(1000, 999_999), st.sampled_from(",."))
def test_one_mark_before_three_digits_has_two_readings(number, mark):
    assert set(readings(f"{number:,}".replace(",", mark))[:2]) == {number, number / 1000}


@given(st.text("0123456789.,-+e$%() ", max_size=8))
def test_no_text_raises_and_python_never_disagrees(text):
    found = readings(" ".join(text.split()))
    try:
        expected = float(text)
    except ValueError:
        return
    assert found.with_point == (expected if abs(expected) != float("inf") else None)


@pytest.mark.parametrize(
    "text",
    ["1.2.3", "12,34,5", "1_000", "inf", "--1", "(1", "1 2", "<5", "2020-01-01", "1e999", "$"],
)
def test_what_is_no_number(text):
    assert readings(text)[:2] == (None, None)


def test_percentages_and_indian_grouping():
    assert readings("12.5%").with_point == 0.125
    assert readings("₹12,34,567").with_point == 1234567
