"""The experiments, published figures and example data that ship with sdmc."""

import sys
from pathlib import Path
from typing import Any

from sdmc.cli.arguments import Parser

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped(folder: str) -> Path:
    """Find ``conf`` or ``experiments``: inside the package if installed, beside it in a clone."""
    return _PACKAGE / folder if (_PACKAGE / folder).is_dir() else _PACKAGE.parent / folder


def experiment_files(config_dirs: list[str]) -> dict[str, Path]:
    folders = [shipped("conf"), *map(Path, config_dirs)]
    return {p.stem: p for folder in folders for p in sorted(folder.glob("experiment/*.yaml"))}


def published_figures(experiment: str) -> list[dict[Any, Any]]:
    import pandas as pd

    files = shipped("experiments").glob("*/published/*.csv")
    return [row for p in files if p.stem == experiment for row in pd.read_csv(p).to_dict("records")]


def list_experiments(arguments: list[str]) -> None:
    from omegaconf import OmegaConf

    parser = Parser("list", "List the experiments.")
    parser.add_argument("--config-dir", action="append", default=[], help="also list your own")
    files = experiment_files(parser.parse_args(arguments).config_dir)
    width = max(map(len, files))
    for name, path in files.items():
        title = OmegaConf.select(OmegaConf.load(path), "report.title", default="")
        print(f"{name:{width}}  {title}")
    print("\nRun one with: sdmc experiment=NAME [replications=N]")


def print_example(arguments: list[str]) -> None:
    from sdmc.data.examples import CREDITS, example_data

    parser = Parser(
        "example", "Print an example data set as CSV, and its credit on standard error."
    )
    parser.add_argument("name", choices=list(CREDITS))
    data = example_data(parser.parse_args(arguments).name)
    print(data.attrs["credit"], file=sys.stderr)
    data.to_csv(sys.stdout, index=False, lineterminator="\n")
