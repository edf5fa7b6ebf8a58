import pytest

from sdmc.cli import runtime
from tests.helpers import ROOT
from tests.manual import PAGES, with_real_output

QUICK = ("README.md", "docs/tutorial.md")


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] * (page not in QUICK)) for page in PAGES]
)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runtime, "configure_process", lambda: None)
    text = (ROOT / page).read_text(encoding="utf-8")
    assert with_real_output(text) == text, "scripts/docs --refresh rewrites the output"
