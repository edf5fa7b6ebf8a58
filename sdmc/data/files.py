"""Open a file of any supported kind. The kind is told from its first bytes, not from its name."""

import re
import warnings
from collections.abc import Callable, Sequence

from sdmc.core.errors import InputError
from sdmc.data.formats import typed_files
from sdmc.data.formats.containers import read_content
from sdmc.data.formats.delimited import read_delimited
from sdmc.data.formats.workbooks import read_workbook
from sdmc.data.table import FileTable, Wanted, tidy

_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[^\0]{0,996}\0",
    "Stata": rb"<stata_dta>|[f-s][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]@",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n|RD[XA][23]\r?\n[XA]\r?\n",
}
_READERS: dict[str, Callable[[bytes, Wanted, str | None], FileTable]] = {
    "Parquet": typed_files.read_parquet,
    "Stata": typed_files.read_stata,
    "SPSS": typed_files.read_spss,
    "SAS": typed_files.read_sas,
    "SAS transport": typed_files.read_xport,
    "R": typed_files.read_rds,
}


def read_table(
    path: str,
    wanted: Sequence[str],
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> FileTable:
    """Return the wanted columns of a file, or of standard input if ``path`` is "-"."""
    content, wanted = read_content(path), list(dict.fromkeys(wanted))
    kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, content)), "text")
    if sheet is not None and kind != "Excel":
        raise InputError(f"--sheet is for Excel workbooks, but this is a {kind} file.")
    if kind == "text":
        return read_delimited(content, wanted, encoding, separator)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the libraries warn of cell styles and the like
            if kind == "Excel":
                return read_workbook(content, wanted, sheet)
            return _READERS[kind](content, wanted, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library raises its own errors for a damaged file
        raise InputError(
            f"The file looks like {kind} but cannot be read ({tidy(error)[:200]}). It may be "
            "damaged or protected; open it and save it again."
        ) from None
