"""What each paper prints, in its own order, as ``experiments/PAPER/paper.yaml`` describes it."""

from dataclasses import dataclass, field

import yaml

from sdmc.cli.catalogue import shipped

PAPERS = ("dominance", "monotonicity", "affiliation", "independence")


@dataclass(frozen=True)
class Exhibit:
    """A figure or a table. Its texts are Markdown, and quote none of our simulated numbers."""

    heading: str
    text: str = ""
    experiment: str = ""  # empty if it cannot be rerun, and ``text`` then says why
    figures: list[str] = field(default_factory=list)
    table: dict[str, list[str | float]] | None = None  # the values of any column to keep
    differs: str = ""  # why, if some number disagrees with the paper's


@dataclass(frozen=True)
class Effort:
    seconds: float  # at full size on two cores; it only weighs the estimate of the time left
    quick: list[str]  # the overrides of --quick


@dataclass(frozen=True)
class Paper:
    name: str
    authors: str
    title: str
    introduction: str
    exhibits: list[Exhibit]
    experiments: dict[str, Effort]
    reading: str  # how we read what the paper leaves open
    beyond: list[Exhibit]  # ours, which only the manual shows
    versions: dict[str, str] = field(default_factory=dict)  # of its test: each method, in words


def read_paper(name: str) -> Paper:
    given = yaml.safe_load((shipped("experiments") / name / "paper.yaml").read_text("utf-8"))
    for part in ("exhibits", "beyond"):
        given[part] = [Exhibit(**exhibit) for exhibit in given.get(part, [])]
    given["experiments"] = {key: Effort(**effort) for key, effort in given["experiments"].items()}
    return Paper(name, **given)
