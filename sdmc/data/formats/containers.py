"""The bytes of a file or of standard input, unpacked if they are compressed."""

import contextlib
import io
import lzma
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

from xopen import xopen

from sdmc.core.errors import InputError
from sdmc.data import table
from sdmc.data.table import listing, tidy

_DAMAGE = OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile
_MOST_LAYERS = 3  # an .rds file in a zip has two


def read_content(path: str) -> bytes:
    try:
        if path != "-":
            _check_bytes(Path(path).stat().st_size)
        with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            content = _within_limit(file)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None
    for _ in range(_MOST_LAYERS):
        try:
            packed = _packed_file(content)
            if packed is None:
                break
            content = _within_limit(packed, " once unpacked")
        except _DAMAGE as error:
            raise InputError(
                f"The file is compressed, and cannot be read ({tidy(error)[:200]}). It may be "
                "damaged, cut short or protected."
            ) from None
    if content[257:262] == b"ustar":
        raise InputError("The file is a tar archive. Unpack it, and name one of its files.")
    return content


def _check_bytes(size: int, when: str = "") -> None:
    if size > table.MAX_BYTES:
        raise InputError(
            f"The file is over 1 GiB{when}, the limit. Save only the columns to be tested."
        )


def _within_limit(file: Any, when: str = "") -> bytes:
    whole = io.BytesIO()
    while piece := file.read(2**24):
        whole.write(piece)
        _check_bytes(whole.tell(), when)
    return whole.getvalue()


def _packed_file(content: bytes) -> Any:
    """Open the one file within, or return None if this is no container."""
    source = io.BytesIO(content)
    if not content.startswith(b"PK\x03\x04"):
        stream = xopen(source, "rb", threads=0)
        return None if stream is source else stream
    archive = zipfile.ZipFile(source)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook
        _check_bytes(sum(member.file_size for member in archive.infolist()), " once unpacked")
        return None
    names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
    if len(names) != 1:
        raise InputError(
            f"The zip archive must hold one file, but has {len(names)}: {listing(names)}. Unpack "
            "it, and name one."
        )
    return archive.open(names[0])
