"""Markdown tables, printed a row at a time."""


def row(*cells: object) -> None:
    print("|", " | ".join("" if cell == "nan" else str(cell) for cell in cells), "|", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))
