"""The experiments and published figures that ship with sdmc."""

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
