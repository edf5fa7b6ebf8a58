"""What a job needs to know of its sweep: its own folder, and how to fail in its own log."""

import atexit
import hashlib
import logging
import os
import re
import sys
import traceback
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import OmegaConf

from sdmc.core.errors import InputError

_LONGEST_NAME = 255  # bytes, on the usual file systems


def parsed(overrides: Any) -> list[Any]:
    return OverridesParser.create().parse_overrides(list(overrides))


def swept() -> dict[str, list[str]]:
    """Return the settings that differ between the jobs of this sweep, with all their values."""
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        return {}
    launched: Any = OmegaConf.load(Path(hydra.sweep.dir) / "multirun.yaml")
    configured = [f"{key}={value}" for key, value in (hydra.sweeper.get("params") or {}).items()]
    asked = parsed([*configured, *launched.hydra.overrides.task])
    return {
        o.key_or_group: list(o.sweep_string_iterator()) if o.is_discrete_sweep() else []
        for o in asked
        if o.is_sweep_override()
    }


def job_folder(out: Path, experiment: str) -> Path:
    """Return ``out``, with a subfolder for this job's values if a sweep varies any but shard.

    If that name would be too long, or also another job's, a digest of the values ends it.
    """
    values = swept()
    varied = values.keys() - {"shard", "out", *["experiment"] * (out.name == experiment)}
    swept_here = [o for o in parsed(HydraConfig.get().overrides.task) if o.key_or_group in varied]
    whole = ",".join(o.input_line for o in swept_here)
    is_shared = any(
        [*map(_safe, set(values[o.key_or_group]))].count(_safe(o.input_line.partition("=")[2])) > 1
        for o in swept_here
    )
    if is_shared or len(_safe(whole).encode()) > _LONGEST_NAME:
        return out / f"{_safe(whole)[:60]}-{hashlib.sha256(whole.encode()).hexdigest()[:8]}"
    return out / _safe(whole)


def _safe(text: str) -> str:
    return re.sub(r"[^\w=.,+-]", "_", text)


def is_sweep() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def fail_in_own_log(error: Exception) -> None:
    """Hydra hands a job's error to the launcher, so submitit and Slurm would see a success."""
    if not is_sweep() or "submitit" not in HydraConfig.get().launcher["_target_"]:
        return
    is_expected = isinstance(error, InputError | OSError)
    print(f"sdmc: {error}" if is_expected else traceback.format_exc(), file=sys.stderr, flush=True)
    logger = logging.getLogger("submitit")
    logger.error(f"Job failed: {error}")
    logger.addFilter(lambda record: "success" not in record.getMessage())
    atexit.register(os._exit, 1)  # once submitit has saved the error for the launcher
