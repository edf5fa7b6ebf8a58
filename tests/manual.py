"""Run the manual's examples. ``python -m tests.manual`` writes their output into the pages.

A ``python`` block is run, and a ``text`` block right after it holds what it printed. In a
``console`` block, each line that begins with ``$ sdmc`` is run. If the block shows any output, it
shows all of it. The blocks of a page share their variables and their folder.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

from benchmarks.trial.records import with_records
from sdmc import SdmcWarning
from sdmc.cli.main import main
from sdmc.cli.reproduction.papers import PAPERS, read_paper
from sdmc.cli.reproduction.sections import manual_page
from tests.helpers import ROOT

_EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```(?P<text>\n\n```text\n.*?```)?|```console\n(?P<shell>.*?)```", re.S
)
# The recipes after this heading need an agency's files. tests/sampling/test_recipes.py runs them.
_RECIPES = "\n## Recipes\n"
PAGES = [
    str(path.relative_to(ROOT))
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if _EXAMPLE.search(path.read_text(encoding="utf-8"))
]


def _printed(function, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("ignore", SdmcWarning)  # a summary shows them
        assert not function(*arguments)
    return "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())


def _session(block):
    commands = re.findall(r"^\$ sdmc (?:.*\\\n)*.*\n", block, re.M)
    with_output = ""
    for line in commands:
        command, _, target = line.replace("\\\n", "").partition(" > ")
        printed = _printed(main, shlex.split(command)[2:])
        if target:
            Path(target.strip()).write_text(printed, encoding="utf-8")
        with_output += line + printed * (not target)
    return block if block == "".join(commands) else with_output


def with_real_output(text):
    """Run a page's examples in the current folder, and return the page with their output."""
    variables = {}

    def replaced(example):
        if example["shell"]:
            return f"```console\n{_session(example['shell'])}```"
        printed = _printed(exec, example["code"], variables)
        return f"```python\n{example['code']}```" + f"\n\n```text\n{printed}```" * bool(printed)

    examples, *recipes = text.partition(_RECIPES)
    return _EXAMPLE.sub(replaced, examples) + "".join(recipes)


if __name__ == "__main__":
    for name in PAPERS:
        page = manual_page(read_paper(name), ROOT)
        (ROOT / "experiments" / name / "README.md").write_text(page, encoding="utf-8")
    gpu = ROOT / "docs/gpu.md"
    gpu.write_text(with_records(gpu.read_text("utf-8"), ROOT / "benchmarks/records"), "utf-8")
    for page in sys.argv[1:] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            text = with_real_output((ROOT / page).read_text(encoding="utf-8"))
            (ROOT / page).write_text(text, encoding="utf-8")
            for figure in Path().glob("*.png"):
                if f"figures/{figure.name})" in text:
                    shutil.copy(figure, ROOT / "docs/figures")
