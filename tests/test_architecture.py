import ast
import re
import subprocess
import sys

import pytest

import sdmc
from tests.helpers import ROOT

FAMILIES = {"dominance", "monotonicity", "affiliation", "independence"}
ALLOWED = {
    "cli": {"core", "simulation", "reporting", "data"},
    "simulation": {"core", "reporting"},
    "kernels": {"core", *FAMILIES},
    "calibration": {"core", "data", *FAMILIES},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_imports_point_one_way():
    for path in [*ROOT.glob("sdmc/*/*.py"), ROOT / "sdmc/kernels.py"]:
        layer = path.relative_to(ROOT / "sdmc").parts[0].removesuffix(".py")
        modules = set(imports(path))
        used = {name.split(".")[1] for name in modules if name.startswith("sdmc.")}
        assert used <= ALLOWED.get(layer, {"core"}) | {layer, "compiler"}, path
        assert layer == "cli" or not {m.split(".")[0] for m in modules} & {"hydra", "omegaconf"}, (
            path
        )


def test_only_the_compiler_and_a_familys_loops_know_the_hardware():
    hardware = re.compile(r"compiler\.forms|custom_batching|xla_metadata|platform_dependent|[CG]PU")
    for path in ROOT.glob("sdmc/*/*.py"):
        if path.parent.name in {*FAMILIES, "core"} and path.name != "loops.py":
            assert not hardware.search(path.read_text(encoding="utf-8")), path
        if path.parent.name == "compiler":
            assert all(m.startswith("sdmc.compiler") for m in imports(path) if "sdmc" in m), path


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in sdmc.__all__:
        assert getattr(sdmc, name) is not None
        assert f"`{name}" in reference, name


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
