"""Count the kernels, the loops and the memory traffic of a compiled program, from its text."""

import math
import re
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) .*?\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"^ +(?:ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*)$", re.MULTILINE)
_ARRAY = re.compile(r"\b[a-z]+(\d*)\[([\d,]*)\]")
_KERNELS = ("fusion", "custom-call", "sort", "copy")


class Counts(NamedTuple):
    kernels: int
    loops: int
    waiting: int  # loops of unknown length: at each step the host must fetch their condition
    traffic: int  # bytes


def _bytes(shapes: str) -> int:
    return sum(
        int(bits or 8) // 8 * math.prod(int(size) for size in sizes.split(",") if size)
        for bits, sizes in _ARRAY.findall(shapes)
    )


def count(text: str) -> Counts:
    """The traffic has each kernel's result written once and read once.

    A loop of unknown length counts one turn, and an update in place counts nothing.
    """
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}

    def of(computation: str) -> Counts:
        kernels = loops = waiting = traffic = 0
        for name, shapes, operation, rest in _INSTRUCTION.findall(bodies[computation]):
            if operation in _KERNELS:
                kernels += 1
                in_place = re.search("dynamic.update.slice", name)
                if operation == "custom-call":  # its last result is scratch space
                    shapes = shapes.partition(", ")[0]
                traffic += 0 if in_place else 2 * _bytes(shapes)
            elif operation in ("while", "conditional", "call"):
                loops += operation == "while"
                turns = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                waiting += operation == "while" and not turns
                callees = [n for n in re.findall(r"%([\w.-]+)", rest) if n in bodies]
                for inner in map(of, callees):
                    kernels, loops = kernels + inner.kernels, loops + inner.loops
                    waiting += inner.waiting
                    traffic += inner.traffic * (int(turns[1]) if turns else 1)
        return Counts(kernels, loops, waiting, traffic)

    return of(next(name for entry, name, _ in found if entry))
