import numpy as np
import pandas as pd
import pytest

from sdmc import InputError
from sdmc.data import table
from tests.helpers import saved

FRAME = pd.DataFrame({"Größe": [1234.5, np.nan, -2.25], "wage": [1.0, 2000.0, 3.0]})
CLEAN = "Größe,wage\n1234.5,1\n,2000\n-2.25,3\n"


@pytest.fixture
def read(reader_of):
    def read(content, names=("größe", "WAGE"), **options):
        reader = reader_of(content, names, **options)
        return pd.concat([reader.numbers(name) for name in names], axis=1).reset_index(drop=True)

    return read


def workbook(buffer):
    with pd.ExcelWriter(buffer) as book:
        pd.DataFrame({"About": ["A survey"]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1)


VARIATIONS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\nGröße;wage\n1.234,50 €;1\n.;2.000\n-2,25 €;3\n",
    "dollars": 'Größe,wage\n"$1,234.50",1\nNA,"2,000"\n($2.25),3\n',
    "title, spaces": "Wages, 2020\n\n Größe , wage \n 1234.5 , 1\n,\n\nn/a,2000,\n-2.25,3\n\n",
    "Excel": saved(workbook),
    "Stata": saved(lambda buffer: FRAME.to_stata(buffer, version=118)),
    "Parquet": saved(FRAME.set_index("wage").to_parquet),
}


@pytest.mark.parametrize("name", VARIATIONS)
def test_every_variation_reads_as_the_clean_file(read, name):
    pd.testing.assert_frame_equal(read(VARIATIONS[name]), FRAME)


def test_flags_settle_what_the_file_does_not(read):
    ambiguous = 'a,b\n"1,234","5,678"\n"2,500","1,000"\n'
    with pytest.raises(InputError, match=r"ambiguous.*'1,234' in row 2.*--decimal"):
        read(ambiguous, "ab")
    assert read(ambiguous, "ab", decimal=".").a.tolist() == [1234, 2500]
    assert read(ambiguous, "ab", decimal=",").a.tolist() == [1.234, 2.5]
    assert read("a,b\n1.234,5.678\n", "ab").a[0] == 1.234
    assert read("a,b\n-99,refused\n", "ab", missing=["-99", "Refused"]).isna().all(axis=None)
    assert read("доход,b\n1,2\n".encode("cp1251"), ["доход"], encoding="cp1251").iloc[0, 0] == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("title\na,b\n1,2\n\n3,oops\n", "'oops' in row 5"),
        ("a,b\n1,inf\n", "'inf' in row 2"),
        ("title\nx;b;c\n1;2;3\n", "no column 'a'.*are 'x', 'b', 'c'"),
        ("a,b,a\n1,2,3\n", "2 columns named"),
        ("a,b\n1,234.5,2\n", "Row 2 has 3 fields"),
        ("a;b\n1.5;1\n2,5;1\n", "mixes decimal marks"),
        ("a;b\n1.234;1\n", "ambiguous"),
        ("a,b\n$1,1\n£2,1\n", "mixes currencies"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', "quote"),
        ("who,a,b\nx,1,2\nTotal,1,2\n", "sum up"),
        ("", "empty"),
        ("a,b\n", "no rows"),
        (b"\x89PNG\0\0\1" * 9, "not text"),
        (VARIATIONS["Excel"][:900], "cannot be read"),
        (VARIATIONS["Stata"][:500], "cannot be read"),
        (
            saved(lambda b: pd.DataFrame({"a": [1, "#DIV/0!"], "b": 1}).to_excel(b)),
            "'#ERROR' in row 3",
        ),
    ],
)
def test_faults_are_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, "ab")


def test_sheets(read):
    pd.testing.assert_frame_equal(read(VARIATIONS["Excel"], sheet="2"), FRAME)
    with pytest.raises(InputError, match="sheets are 'Notes', 'Data'"):
        read(VARIATIONS["Excel"], sheet="Sheet9")


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="20,000"):
        read("a,b" + ",c" * 20_000 + "\n1,2\n", "ab")
    monkeypatch.setattr(table, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="over 1,000 rows"):
        read("a,b\n" + "1,2\n" * 2000, "ab")
