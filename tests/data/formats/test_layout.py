"""Rows that are not data, and tables that are not laid out as one header and even rows."""

import numpy as np
import pytest

from sdmc import InputError

A, B = [3.5, 1.25, 4.0, 2.5, 6.0, 5.75], [10, 30, 20, 60, 50, 45]
ROWS = [f"r{i},{a},{b}" for i, (a, b) in enumerate(zip(A, B, strict=True))]
TOTAL = "23.0,215"


def table(*lines, header="who,a,b"):
    return "\n".join([header, *lines]) + "\n"


def spaced(form, header):
    return table(
        *(form.format(i + 1, a, b) for i, (a, b) in enumerate(zip(A, B, strict=True))),
        header=header,
    )


WITH_A_NOTE = {
    "total below": table(*ROWS, f"Total,{TOTAL}"),
    "total above": table(f"All regions,{TOTAL}", *ROWS),
    "total, unlabelled": table(*ROWS, f",{TOTAL}"),
    "total, by another name": table(*ROWS[:2], f"World,{TOTAL}", *ROWS[2:]),
    "total of rows not shown": table(*ROWS[:2], "Total,99,999", *ROWS[2:]),
    "subtotals": table(
        *ROWS[:3], "North total,8.75,60", *ROWS[3:], "South total,14.25,155", f"Grand total,{TOTAL}"
    ),
    "mean": table(*ROWS, "Average,3.833,35.83"),
    "total, then a source": table(*ROWS, f"Total,{TOTAL}", "Source: a survey,,"),
    "source with commas": table(*ROWS, "", "Source: an office, table 3, 2020, revised"),
    "footnotes": table(*ROWS, "Notes:", "1,Provisional figures,", "* Estimated"),
    "source among the numbers": spaced("{1},{2}", "a,b") + "\nOur own survey\n",
    "source between spaces": spaced("{1} {2}", "a b") + "Source: our own survey of 2020\n",
    "remark": table(*ROWS[:4], f"{ROWS[4]},,check this", ROWS[5]),
    "row names": spaced('"{0}" {1} {2}', '"a" "b"'),
    "row names, unquoted": spaced("{0}\t{1}\t{2}", "a\tb"),
}
WITHOUT_A_NOTE = {
    "category called average": spaced("average,{1},{2}", "who,a,b"),
    "long field": table(*ROWS[:5], ROWS[5].replace("r5", "x" * 300_000)),
    "long field of many lines": table(
        *ROWS[:5], ROWS[5].replace("r5", '"' + "1, 2, 3, 4, 5\n" * 9 + '"')
    ),
    "labels with spaces, lined up": spaced("New York {1:>6} {2:>4}", "who           a    b"),
}


@pytest.mark.parametrize("name", WITH_A_NOTE | WITHOUT_A_NOTE)
def test_only_the_data_are_read(name, reader_of):
    reader = reader_of((WITH_A_NOTE | WITHOUT_A_NOTE)[name])
    assert [reader.numbers(column).tolist() for column in "ab"] == [A, B]
    assert bool(reader.notes) == (name in WITH_A_NOTE)
    assert not reader.warnings


def test_a_firm_called_total_is_kept_with_a_warning(reader_of):
    content = table(ROWS[0], ROWS[1].replace("r1", "Total"), *ROWS[2:])
    reader = reader_of(content)
    assert reader.numbers("a").tolist() == A
    assert "Row 3, marked 'Total'" in reader.warnings[0]
    assert not reader_of(content, keep=["total"]).warnings


@pytest.mark.parametrize("last", ["#7,8,", "Note,8,", "\nNew Zealand,8,"])
def test_a_last_row_with_a_value_is_data_whatever_its_label(last, reader_of):
    assert reader_of(table(*ROWS, last)).numbers("a").tolist() == [*A, 8]


def test_aligned_text_is_read_by_position(reader_of):
    reader = reader_of(
        "     a      b  age\n          2.5   20\n   1.5    3.5   21\n  10.5          22\n"
    )
    np.testing.assert_array_equal(reader.numbers("a"), [np.nan, 1.5, 10.5])
    np.testing.assert_array_equal(reader.numbers("b"), [2.5, 3.5, np.nan])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a b age\n1.5 2.25 20\n13.5 21\n", "Row 3 has 2 fields"),
        ("a,b,region\n1,2,north\n1,234,5,south\n", "Row 3 has 4 fields"),
        (table(*ROWS, "Total,4,4"), "Row 8 ends the table"),
        ("b,a\n1,45,000\n2,7,250\n", "Row 2 has 3 fields.*needs quotes"),
        ("b,a\nAnn,145,500\nBo,7,250\n", "needs quotes"),
        ("b,a\n1,4,50\n2,7,05\n", "needs quotes"),
        (table(*ROWS, "", "Yearly", "who,a,b", *ROWS), "Row 10 repeats the header.*second table"),
        ("a,b\n1,2\n<5,4\n3,3\n", r"'<5' in row 3\. Correct it\.$"),
        ("a,b\n1,2\n3,4\noops\n", "'oops' in row 4"),
    ],
)
def test_what_cannot_be_told_is_refused_with_its_row(content, cause, reader_of):
    with pytest.raises(InputError, match=cause):
        reader_of(content).numbers("a")


def test_a_repeated_header_that_is_declared_missing_gets_a_warning(reader_of):
    reader = reader_of(table(*ROWS, "who,a,b", *ROWS), missing=["a", "b"])
    assert reader.numbers("a").dropna().tolist() == A + A
    assert "second table" in reader.warnings[0]


def test_a_count_that_equals_the_sum_of_the_others_is_data(reader_of):
    counts = [1, 2, 1, 12, 3, 1, 2, 2]
    assert reader_of(table(*map(str, counts), header="a"), "a").numbers("a").tolist() == counts
    last = table(*map(str, sorted(counts)), header="a")
    assert "--keep 12" in reader_of(last, "a").notes[0]
    assert reader_of(last, "a", keep=["12"]).numbers("a").tolist() == sorted(counts)
