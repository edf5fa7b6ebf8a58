import dataclasses
import inspect
import re
import subprocess
import sys
from collections import Counter
from operator import attrgetter

import pytest
from importlinter.cli import lint_imports

import sdmc
from sdmc.affiliation.auctions import PAIRS
from sdmc.choices import AuctionPair, DominanceMethod, MonotonicityMethod, values_of
from sdmc.dominance.kernel.methods import METHODS
from sdmc.inference.scheme import Scheme
from sdmc.monotonicity.procedure import COMPETITORS
from sdmc.sampling.designs import Design
from tests.helpers import ROOT

FAMILIES = {"dominance", "monotonicity", "affiliation", "independence", "inequality"}
FAMILIES |= {"intervals", "moments", "resampling"}
PACKAGE = ROOT / "sdmc"
SOURCES = [
    path
    for path in PACKAGE.rglob("*.py")
    if path.name != "__main__.py" and path != PACKAGE / "__init__.py"
]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_imports_keep_their_contracts():
    assert lint_imports(str(ROOT / "pyproject.toml"), no_cache=True) == 0


def test_a_class_has_a_name_of_its_own():
    names = Counter(
        name
        for path in SOURCES
        for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M)
    )
    assert not [name for name, count in names.items() if count > 1]


def descendants(kind):
    return [kind, *(last for child in kind.__subclasses__() for last in descendants(child))]


def test_only_inference_asks_a_scheme_or_a_design_for_its_kind():
    kinds = "|".join(kind.__name__ for base in (Scheme, Design) for kind in descendants(base))
    assert {"ClusterBootstrap", "RandomGroups", "ClusterDesign"} <= set(kinds.split("|"))
    asks = re.compile(rf"(isinstance\(.*|type\(.*\) is |case )\b({kinds})\b")
    asking = {path.name for path in SOURCES if asks.search(path.read_text("utf-8"))}
    assert asking <= {"choice.py", "described.py", "imputations.py", "shared_draws.py"}


def test_every_choice_has_its_formulas():
    assert values_of(DominanceMethod) == tuple(METHODS)
    assert values_of(MonotonicityMethod) == ("chetverikov", *COMPETITORS)
    assert values_of(AuctionPair) == tuple(PAIRS)


def test_a_signature_is_short_enough_to_read():
    assert len(str(inspect.signature(sdmc.dominance_test))) < 1300


def test_only_the_compiler_and_a_kernels_loops_know_the_hardware():
    hardware = re.compile(r"compiler\.forms|custom_batching|xla_metadata|platform_dependent|[CG]PU")
    for path in SOURCES:
        if (
            layer_of(path) in {*FAMILIES, "core", "sampling", "inference", "studies"}
            and path.name != "loops.py"
        ):
            assert not hardware.search(path.read_text(encoding="utf-8")), path


def test_the_manual_shows_every_package():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for folder in {path.parent for path in SOURCES}:
        assert f"{folder.name}/" in page, folder


PUBLIC = (
    [name for name in sdmc.__all__ if name not in ("kernels", "dgps", "nulls")]
    + [f"nulls.{name}" for name in sdmc.nulls.__all__]
    + [f"kernels.{name}" for name in sdmc.kernels.__all__]
)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_is_complete(name):
    thing = attrgetter(name)(sdmc)
    text = inspect.getdoc(thing)
    assert "%(" not in text
    if inspect.isfunction(thing):
        for section in ("Parameters", "Returns", "Raises", "Examples"):
            assert f"\n{section}\n---" in text, section
        documented = re.findall(r"^[*\w, ]+?(?= :|$)", text.partition("\nReturns\n")[0], re.M)
        assert set(inspect.signature(thing).parameters) <= set(
            re.findall(r"\w+", " ".join(documented))
        )
    elif dataclasses.is_dataclass(thing):
        for field in dataclasses.fields(thing):
            assert field.name.startswith("_") or re.search(rf"\b{field.name}\b", text), field.name


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in PUBLIC:
        assert attrgetter(name)(sdmc) is not None
        assert f"   {name}\n" in reference, name


@pytest.mark.parametrize(
    "arguments",
    [["--help"], ["dominance", "--help"], ["dominance", "f.csv", "--order", "x"], ["list"]],
)
def test_help_and_bad_arguments_do_not_load_jax(arguments):
    program = (
        "import atexit, sys; atexit.register(lambda: print('jax' in sys.modules));"
        "from sdmc.cli.main import main; main()"
    )
    run = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )
    assert run.stdout.endswith("False\n")
    assert "Traceback" not in run.stderr


def test_importing_starts_no_backend():
    program = "from sdmc import *; import jax._src.xla_bridge as b; assert not b._backends"
    subprocess.run([sys.executable, "-c", program], check=True)
