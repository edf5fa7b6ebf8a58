"""Keep users' copies of released configs running, though their ``_target_`` names an old path."""

from collections.abc import Iterator

from omegaconf import DictConfig, ListConfig

MOVED_MODULES = {
    "sdmc.affiliation.designs": "sdmc.studies.affiliation.dgps",
    "sdmc.affiliation.study": "sdmc.studies.affiliation.analyses",
    "sdmc.calibration.designs": "sdmc.studies.calibration.dgps",
    "sdmc.calibration.study": "sdmc.studies.calibration.analyses",
    "sdmc.dominance.designs": "sdmc.studies.dominance.dgps",
    "sdmc.dominance.gaussian": "sdmc.studies.dominance.gaussian",
    "sdmc.dominance.study": "sdmc.studies.dominance.analyses",
    "sdmc.dominance.survey_designs": "sdmc.studies.dominance.survey_dgps",
    "sdmc.independence.designs": "sdmc.studies.independence.dgps",
    "sdmc.independence.study": "sdmc.studies.independence.analyses",
    "sdmc.monotonicity.designs": "sdmc.studies.monotonicity.dgps",
    "sdmc.monotonicity.study": "sdmc.studies.monotonicity.analyses",
}


def target_nodes(node: object) -> Iterator[DictConfig]:
    """Yield every part of a config that has a ``_target_``."""
    if isinstance(node, DictConfig) and "_target_" in node:
        yield node
    if isinstance(node, DictConfig | ListConfig):
        for child in node.values() if isinstance(node, DictConfig) else node:
            yield from target_nodes(child)


def update_targets(config: DictConfig) -> None:
    for node in target_nodes(config):
        module, _, function = str(node._target_).rpartition(".")
        if module in MOVED_MODULES:
            node._target_ = f"{MOVED_MODULES[module]}.{function}"
