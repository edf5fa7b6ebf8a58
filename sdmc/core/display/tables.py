"""Write a table as plain text, Markdown or LaTeX. Its cells stay text, but for marked formulas."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

from sdmc.core.display.words import BOLD, MINUS_FORMULA, PLAIN, with_formulas
from sdmc.core.validation import check_choice

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, [ and * would be read as its options
    "]": "{]}",
    "*": "{*}",
    BOLD: r"\textbf{\boldmath ",
    PLAIN: "}",
    "✓": r"$\surd$",
    "✗": r"$\times$",
}


@dataclass(frozen=True)
class ReportTable:
    caption: str
    stubs: list[str]  # the headings of the columns that label the rows
    columns: list[tuple[str, ...]]  # each other column's headings, the outermost group first
    blocks: list[list[list[str]]]  # groups of rows, printed with space between them
    note: str = ""
    label: str = ""  # for LaTeX's \ref

    @property
    def header(self) -> list[str]:
        return self.stubs + [", ".join(headings) for headings in self.columns]


def as_text(table: ReportTable) -> str:
    rows = [table.header, *(row for block in table.blocks for row in block)]
    rows = [list(map(_plain_text, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        return "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))

    header, *body = map(line, rows)
    caption, note = _plain_text(table.caption), _plain_text(table.note)
    return "\n".join([caption, header, "-" * len(header), *body, note])


def _plain_text(text: str) -> str:
    return with_formulas(text, str, "{}").replace(BOLD, "*").replace(PLAIN, "")


def markdown_text(text: str) -> str:
    def escaped(words: str) -> str:
        return re.sub(f"[{BOLD}{PLAIN}]", "**", re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", words))

    # A bar would end the cell, even within a formula.
    return re.sub(r"(?<!\\)\|", r"\\vert ", with_formulas(" ".join(text.split()), escaped))


def as_markdown(table: ReportTable) -> str:
    def line(row: list[str]) -> str:
        return f"| {' | '.join(map(markdown_text, row))} |"

    rule = "|" + " --- |" * len(table.stubs) + " ---: |" * len(table.columns)
    body = [line(row) for block in table.blocks for row in block]
    caption, note = markdown_text(table.caption), markdown_text(table.note)
    return "\n".join([f"## {caption}", "", line(table.header), rule, *body, "", note]).rstrip()


def _latex_character(character: str) -> str:
    """pdfLaTeX knows Latin letters with their accents, but few other characters."""
    name = unicodedata.name(character, "")
    if character in _LATEX or character.isascii() or re.match("LATIN (SMALL|CAPITAL)", name):
        return _LATEX.get(character, character)
    # The shipped studies' labels need only these two rules, and so no further package.
    if name.startswith("SUBSCRIPT") and character.isdigit():
        return f"$_{unicodedata.digit(character)}$"
    if (greek := re.fullmatch(r"GREEK SMALL LETTER (\w+)", name)) and greek[1] != "OMICRON":
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if kind in ("<sub>", "<super>"):
        inner = latex_text(unicodedata.normalize("NFKC", character))
        return rf"\text{kind[1:-1]}script{{{inner}}}"
    if name.startswith("CYRILLIC"):  # its commands would need a package, even in XeLaTeX
        return character

    from pylatexenc.latexencode import unicode_to_latex

    return str(unicode_to_latex(character, unknown_char_warning=False))


def latex_text(text: str) -> str:
    return with_formulas(
        unicodedata.normalize("NFC", " ".join(text.split())),
        lambda words: "".join(map(_latex_character, words)),
    )


def _group_headings(table: ReportTable, depth: int) -> str:
    """Return a row of headings that each span their columns, and the rules below them."""
    cells, rules, first = [""] * len(table.stubs), "", len(table.stubs) + 1
    for headings, columns in groupby(table.columns, lambda column: column[: depth + 1]):
        width = len(list(columns))
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{latex_text(headings[-1])}}}")
        rules += rf"\cmidrule(lr){{{first}-{first + width - 1}}}"
        first += width
    return f"{' & '.join(cells)} \\\\\n{rules}"


def as_latex(table: ReportTable) -> str:
    """Return a table environment that needs only the booktabs package."""

    def line(row: list[str]) -> str:
        cells = (
            latex_text(re.sub(rf"(?:^|(?<=[ {BOLD}]))-(?=[\d ]|inf)", MINUS_FORMULA, c))
            for c in row
        )
        return " & ".join(cells) + r" \\"

    groups = [_group_headings(table, depth) for depth in range(len(table.columns[0]) - 1)]
    header = line(table.stubs + [headings[-1] for headings in table.columns])
    body = "\n\\addlinespace\n".join("\n".join(map(line, block)) for block in table.blocks)
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering\footnotesize",
            rf"\caption{{{latex_text(table.caption)}}}",
            *[rf"\label{{{table.label}}}"] * bool(table.label),
            r"\smallskip",
            rf"\begin{{tabular}}{{{'l' * len(table.stubs) + 'r' * len(table.columns)}}}",
            *(r"\toprule", *groups, header, r"\midrule", body, r"\bottomrule"),
            r"\end{tabular}",
            rf"\par\smallskip {latex_text(table.note)}",
            r"\end{table}",
        ]
    )


_WRITERS: dict[str, Callable[[ReportTable], str]] = {
    "markdown": as_markdown,
    "latex": as_latex,
    "text": as_text,
}


def written(tables: list[ReportTable], format: str) -> str:
    return "\n\n".join(map(_WRITERS[check_choice("format", format, _WRITERS)], tables)) + "\n"
