"""Give each job of a sweep the GPUs that its launcher's settings ask for."""

import math
import os

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from sdmc.cli import sweeps

_SHARE, _JAX_DEFAULT_SHARE = "XLA_PYTHON_CLIENT_MEM_FRACTION", 0.75
_VISIBLE = "CUDA_VISIBLE_DEVICES"
_AT_LAUNCH = "SDMC_CARDS_AT_LAUNCH"


def remember_cards() -> None:
    """Call this before launching: submitit's local jobs overwrite the list of visible cards."""
    os.environ[_AT_LAUNCH] = os.environ.get(_VISIBLE, "all")


def prepare_job(device: str) -> str:
    """Call this in a job before JAX starts. Return the kind of device that the job must have."""
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:  # a single run ignores its launcher
        return device
    launcher = hydra.launcher
    if launcher["_target_"].endswith("LocalLauncher"):
        _show_cards(launcher.get("gpus_per_node"))
        # The jobs run at once on the same cards. A study sizes its calls by this share.
        jobs = math.prod(max(1, len(values)) for values in sweeps.swept().values())
        if not os.environ.keys() & {_SHARE, "XLA_CLIENT_MEM_FRACTION"}:
            os.environ[_SHARE] = f"{_JAX_DEFAULT_SHARE / jobs:.4f}"
    counted = launcher.get("gpus_per_node") or launcher.get("gpus_per_task")
    asks_for_gpu = counted or "gpu" in (launcher.get("gres") or "")
    return "gpu" if device == "auto" and asks_for_gpu else device


def _show_cards(count: int | None) -> None:
    """Make visible the first ``count`` of the GPUs that the launcher saw, or by default all."""
    cards = os.environ.get(_AT_LAUNCH, "all")
    if cards != "all":
        os.environ[_VISIBLE] = ",".join(cards.split(",")[:count])
    elif count is None:
        os.environ.pop(_VISIBLE, None)
