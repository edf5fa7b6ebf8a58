"""Containers, workbooks, and files whose columns have types."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from sdmc import InputError
from sdmc.data import table
from tests.helpers import saved

FIXTURES = Path(__file__).with_name("fixtures")
FRAME = pd.DataFrame({"a": [1.5, np.nan, 3], "b": [4.0, 5, 6]})
CSV = FRAME.to_csv(index=False).encode()


def zipped(**files):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return saved(write)


def workbook(rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    return saved(book.save)


def both(reader):
    return np.c_[reader.numbers("a"), reader.numbers("b")]


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda content: zipped(data=content)]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_file_reads_as_its_content_within_the_limit(pack, reader_of, monkeypatch):
    for content in (CSV, saved(FRAME.to_stata), saved(FRAME.to_excel)):
        np.testing.assert_array_equal(both(reader_of(pack(content))), FRAME)
    with pytest.raises(InputError, match="cannot be read"):
        reader_of(pack(CSV)[:-12])
    monkeypatch.setattr(table, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="once unpacked"):
        reader_of(pack(CSV * 1000))


def test_a_zip_of_several_files_lists_them(reader_of):
    with pytest.raises(InputError, match="'one', 'two'"):
        reader_of(zipped(one=CSV, two=CSV))


@pytest.mark.parametrize(
    "write", [pyreadstat.write_sav, pyreadstat.write_xport, pyreadstat.write_dta]
)
def test_spss_sas_transport_and_stata_with_their_dates(write, reader_of, tmp_path):
    days = [datetime.date(2020, month, 28) for month in (1, 2, 3)]
    write(FRAME.assign(day=days), tmp_path / "file")
    reader = reader_of((tmp_path / "file").read_bytes(), ["a", "b", "day"])
    np.testing.assert_array_equal(both(reader), FRAME)
    assert reader.ordered("day").dt.date.tolist() == days


def test_sas(reader_of):
    np.testing.assert_array_equal(
        both(reader_of((FIXTURES / "ab.sas7bdat.gz").read_bytes())), FRAME
    )


def test_r(reader_of, monkeypatch):
    content, names = (
        (FIXTURES / "survey.rds").read_bytes(),
        ["pay", "count", "day", "health", "hours"],
    )
    reader = reader_of(content, names, missing=["Short"])
    np.testing.assert_array_equal(reader.numbers("pay"), [1.5, np.nan, 3])
    np.testing.assert_array_equal(reader.numbers("count"), [1, np.nan, 3])
    np.testing.assert_array_equal(reader.numbers("hours"), [40, np.nan, np.nan])
    assert reader.ordered("day").iloc[2] == pd.Timestamp("2021-03-01")
    assert reader.ordered("health").cat.codes.tolist() == [1, 0, -1]
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"\[r\]"):
        reader_of(content, names)


def test_r_columns_that_are_matrices(reader_of):
    content = (FIXTURES / "scaled.rds").read_bytes()
    for name in ("scaled", "named"):
        found = reader_of(content, [name]).numbers(name)
        np.testing.assert_allclose(found, np.array([-2, -1, 3]) / 7**0.5)
    with pytest.raises(InputError, match=r"'curve' holds a table of shape \(3, 2\)"):
        reader_of(content, ["curve"])


def test_a_merged_label_holds_for_its_rows(reader_of):
    rows = [["a", "b"], ["north", 1], [None, 2], [None, 3], ["south", 4]]
    old = xlwt.Workbook()
    sheet = old.add_sheet("data")
    sheet.write_merge(1, 2, 0, 0, "north")
    for (row, column), value in np.ndenumerate(np.array(rows, object)):
        if value not in (None, "north"):
            sheet.write(row, column, value)
    for content in (workbook(rows, lambda s: s.merge_cells("A2:A3")), saved(old.save)):
        reader = reader_of(content)
        assert reader.texts("a").tolist() == ["north", "north", "", "south"]
        assert reader.numbers("b").tolist() == [1, 2, 3, 4]


def test_a_visible_sheet_comes_first(reader_of):
    def hide(sheet):
        current = sheet.parent.create_sheet("current")
        current.append(["a", "b"])
        current.append([7, 8])
        sheet.sheet_state = "hidden"

    content = workbook([["a", "b"], [1, 2]], hide)
    assert both(reader_of(content)).tolist() == [[7, 8]]
    assert both(reader_of(content, sheet="1")).tolist() == [[1, 2]]


def test_a_remark_far_down_a_sheet_is_passed_over(reader_of):
    rows = [["a", "b"], *[[1, 2]] * 150, [1, 2, None, "check this"]]
    assert len(both(reader_of(workbook(rows)))) == 151


@pytest.mark.parametrize("value", [b"", b"<v>0</v>", b"<v>2.5</v>"])
def test_formulas_need_saved_values(value, reader_of):
    with zipfile.ZipFile(io.BytesIO(workbook([["a", "b"], [1, "=A2*2.5"]]))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = re.sub(rb"</f>.*?</c>", b"</f>" + value + b"</c>", parts[sheet])
    if b"2.5" in value:
        assert both(reader_of(zipped(**parts))).tolist() == [[1, 2.5]]
        return
    with pytest.raises(InputError, match=r"'b' has 1 formula.*row 2.*save it"):
        reader_of(zipped(**parts))
    assert reader_of(zipped(**parts), "a").numbers("a").tolist() == [1]


def test_per_cent_on_some_cells_only_is_refused(reader_of):
    def in_per_cent(sheet):
        sheet["A2"].number_format = sheet["B2"].number_format = "0%"

    shares = workbook([["a", "b"], [0.5, 0.5], [52, 0.25]], in_per_cent)
    for content in ("a,b\n50%,50%\n52,25%\n", shares):
        assert reader_of(content).numbers("b").tolist() == [0.5, 0.25]
        with pytest.raises(InputError, match=r"mixes per cent.*row 2.*'52' in row 3"):
            reader_of(content).numbers("a")


def test_codes_that_share_a_label_stay_apart(reader_of):
    frame, labels = pd.DataFrame({"a": [1, 2, 3]}), {"a": {1: "Farm", 2: "Other", 3: "Other"}}
    reader = reader_of(saved(lambda b: frame.to_stata(b, value_labels=labels)), "a")
    assert len(set(reader.covariate("a", False))) == 3
    assert reader.rows_equal_to("a", "other").tolist() == [0, 1, 1]


def test_large_ids_stay_apart_and_are_refused_as_numbers(reader_of):
    frame = pd.DataFrame({"a": pd.array([2**60, 2**60 + 1, None], "Int64"), "b": 1})
    for content in (saved(frame.to_parquet), frame.to_csv()):
        reader = reader_of(content)
        assert reader.identifiers("a").nunique() == 2
        assert reader.rows_equal_to("a", str(2**60)).tolist() == [1, 0, 0]
        with pytest.raises(InputError, match="too large to tell apart"):
            reader.numbers("a")


def test_a_category_called_na_can_be_kept(reader_of):
    content = "a,b\nNA,NA\nEU,1\nAS,2\n"
    reader = reader_of(content)
    assert reader.covariate("a", False).isna().sum() == 1
    assert "--keep NA" in reader.notes[0]
    kept = reader_of(content, keep=["NA"])
    assert (kept.covariate("a", False).isna().sum(), kept.numbers("b").isna().sum()) == (0, 1)


@pytest.mark.parametrize(
    "texts",
    [
        ["2020-01-01", "2020-04-01"],
        ["2020-01", "2020-04"],
        ["2020Q1", "2020-Q2"],
        ["2020M01", "2020M04"],
        ["01.01.2020", "01.04.2020"],
        ["01jan2020", "01apr2020"],
        ["01/01/2020", "01/04/2020", "13/04/2020"],
        ["1/1/2020", "4/1/2020", "4/13/2020"],
    ],
)
def test_dates(texts, reader_of):
    dates = reader_of("a;b\n" + "".join(f"{text};1\n" for text in texts)).ordered("a")
    assert dates.tolist()[:2] == [pd.Timestamp("2020-01-01"), pd.Timestamp("2020-04-01")]


@pytest.mark.parametrize(
    ("last", "cause"), [("03/04/2020", "ambiguous"), ("soon", "'soon' in row 3")]
)
def test_doubtful_dates_are_refused(last, cause, reader_of):
    with pytest.raises(InputError, match=cause):
        reader_of(f"a,b\n01/02/2020,1\n{last},2\n").ordered("a")


def test_a_label_is_the_same_in_any_case_or_width(reader_of):
    reader = reader_of("a,b\nOst,1\nOST.,2\n\uff2f\uff53\uff54,3\nWest,4\n")
    assert reader.categories("a").nunique() == 2
    assert reader.rows_equal_to("a", "ost").tolist() == [1, 1, 1, 0]
