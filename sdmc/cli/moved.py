"""Keep users' copies of released configs running, though their ``_target_`` names an old path."""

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


def update_targets(node: object) -> None:
    """Point each ``_target_`` within a config at the module's present place."""
    if isinstance(node, DictConfig) and "_target_" in node:
        module, _, function = str(node._target_).rpartition(".")
        if module in MOVED_MODULES:
            node._target_ = f"{MOVED_MODULES[module]}.{function}"
    if isinstance(node, DictConfig | ListConfig):
        for child in node.values() if isinstance(node, DictConfig) else node:
            update_targets(child)
