"""Find which names a function's code uses, without running it."""

import ast
import dis
import types
from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

_LOOKS_UP_BY_TEXT = {"getattr", "globals", "vars", "eval", "exec", "__dict__"}


def _code_within(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_within(constant)


def attributes_read(code: types.CodeType) -> dict[str, set[tuple[str, ...]]]:
    """Map each global or closed-over name to its uses: ("b", "c") for ``a.b.c``, and () for
    ``a``."""
    read = defaultdict(set)
    for part in _code_within(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            is_outer = step.opname == "LOAD_DEREF" and step.argval in code.co_freevars
            if is_outer or step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                after = takewhile(
                    lambda s: s.opname in ("LOAD_ATTR", "LOAD_METHOD"), steps[place + 1 :]
                )
                read[step.argval].add(tuple(attribute.argval for attribute in after))
    return read


def imported_by(code: types.CodeType) -> list[str]:
    steps = (step for part in _code_within(code) for step in dis.get_instructions(part))
    return [step.argval.partition(".")[0] for step in steps if step.opname == "IMPORT_NAME"]


def statements_used(code: types.CodeType, files: list[Path]) -> list[str]:
    """Return the files' statements, without the functions that nothing here names."""
    try:
        statements = [
            statement for file in files for statement in ast.parse(file.read_bytes()).body
        ]
    except (SyntaxError, ValueError):  # such as a compiled extension
        return [str(file.read_bytes()) for file in files]
    named, kept = {name for part in _code_within(code) for name in part.co_names}, set[int]()

    def is_used(statement: ast.stmt) -> bool:
        if not isinstance(statement, ast.FunctionDef) or statement.decorator_list:
            return True
        return statement.name in named or bool(named & _LOOKS_UP_BY_TEXT)

    while more := {i for i, statement in enumerate(statements) if is_used(statement)} - kept:
        kept |= more
        for node in (node for i in more for node in ast.walk(statements[i])):
            named |= {getattr(node, field, "") for field in ("id", "attr", "name")}
    return [ast.dump(statements[i]) for i in sorted(kept)]
