"""Hand the arguments to Hydra, and explain what it refuses."""

import os
import re
import sys

import hydra
from omegaconf import DictConfig

from sdmc.cli import placement, sweeps
from sdmc.cli.catalogue import shipped
from sdmc.cli.settings import HYDRA_DEFAULTS, SETTINGS_ERRORS, config_folders, explain
from sdmc.core.errors import InputError


class _RefusedError(BaseException):
    """Carries an InputError past Hydra, which would put a line of its own before the message."""


def _job(config: DictConfig) -> None:
    # Imported here, so that a login node which only submits jobs never loads JAX.
    from sdmc.cli.study import run_job

    try:
        run_job(config)
    except Exception as error:
        if isinstance(error, InputError) and not sweeps.is_sweep():
            raise _RefusedError(error) from None
        sweeps.fail_in_own_log(error)
        raise


def launch(arguments: list[str]) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, in place of printing a traceback
    _refuse_showing_a_sweep(arguments)
    if len(set(config_folders(arguments))) > 1:  # Hydra would use the last one only
        raise InputError("--config-dir is given twice. Give it once, with one folder for all.")
    placement.remember_cards()
    saved, sys.argv = sys.argv, ["sdmc", *arguments]
    try:
        hydra.main(str(shipped("conf")), "config", **HYDRA_DEFAULTS)(_job)()
    except _RefusedError as refused:
        raise refused.args[0] from None
    except SETTINGS_ERRORS as error:
        raise InputError(explain(error, arguments)) from None
    except RuntimeError as error:
        if type(error).__module__.startswith("submitit"):
            raise OSError(_explain_submitit(error)) from None
        if "Could not detect" not in str(error):  # submitit's words when it finds no Slurm
            raise
        raise InputError(
            "This launcher needs Slurm, but srun is not on this machine's PATH. Launch from the "
            "cluster's login node, or use hydra/launcher=submitit_local."
        ) from None
    finally:
        sys.argv = saved
    if {"-m", "--multirun"} & set(arguments):
        is_sharded = any(argument.startswith("shard=") for argument in arguments)
        merge = "Run the command without -m, the shards, the launcher and device= to merge."
        join = "`sdmc report FOLDER` joins the jobs within a folder."
        print(f"The sweep is done. {merge if is_sharded else join}")


def _explain_submitit(error: Exception) -> str:
    resume = "What was stored is kept, and the same command resumes."
    said = re.search(r"sbatch: (.*)", f"{error} {error.__cause__}")
    if type(error).__name__ != "UncompletedJobError":
        cause = said[1] if said else str(error).strip().splitlines()[0]
        return (
            f"The cluster did not run the jobs: {cause}. Check hydra.launcher's settings. {resume}"
        )
    return (
        "A job ended before it was done, as when it runs out of time or memory; its log is in "
        f"outputs/.sweeps. {resume} hydra.launcher.timeout_min gives it longer."
    )


def _refuse_showing_a_sweep(arguments: list[str]) -> None:
    flags = {argument.partition("=")[0] for argument in arguments}
    showing = flags & {"--cfg", "-c", "--info", "-i", "--run"}
    if showing and flags & {"-m", "--multirun"}:
        raise InputError(
            f"-m runs a sweep, and cannot go with {min(showing)}. To see one job's settings, leave "
            "out -m and give each setting one value."
        )
