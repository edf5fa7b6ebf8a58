"""Other packages' permutation tests of independence, as far as they are installed."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

Rival = tuple[str, Callable[[], Any]]


def _energy(x: np.ndarray, w: np.ndarray, resamples: int) -> Iterator[Rival]:
    """R keeps running, and does one test for each line that it reads, so its start is not timed."""
    if not (rscript := os.environ.get("SDMC_RSCRIPT") or shutil.which("Rscript")):
        return
    program = (
        "library(energy); asked <- file('stdin', 'r'); cat('ready\\n'); flush(stdout());"
        f"read <- function() matrix(scan(asked, nlines = 1, quiet = TRUE), {len(x)});"
        "x <- read(); w <- read();"
        f"while (length(readLines(asked, 1))) {{ dcov.test(x, w, R = {resamples});"
        "cat('done\\n'); flush(stdout()) }"
    )
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([rscript, "-e", program], stderr=subprocess.DEVNULL, **pipes) as r:
        if r.stdout.readline() == "ready\n":
            for table in (x, w):
                print(*table.T.ravel(), file=r.stdin)
            yield "R's energy", partial(_ask, r)


def _ask(r: subprocess.Popen[str]) -> None:
    print(file=r.stdin, flush=True)
    if r.stdout.readline() != "done\n":
        raise RuntimeError("R has stopped.")


def of_independence(x: np.ndarray, w: np.ndarray, resamples: int) -> Iterator[Rival]:
    from dcor.independence import distance_covariance_test

    yield "dcor", partial(distance_covariance_test, x, w, num_resamples=resamples)
    yield from _energy(x, w, resamples)
