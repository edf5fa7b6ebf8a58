"""Studies that need no draws: each cell's measures are computed once, say by quadrature."""

import hashlib
import json

import numpy as np

from sdmc.core.execution import progress_bar
from sdmc.simulation.measures import Column
from sdmc.simulation.runs import Run
from sdmc.simulation.store import files
from sdmc.simulation.store.files import Chunk, Group, Manifest


def run_exact(run: Run) -> Manifest:
    """Store each cell as its only replication. The functions are plain Python and get no key."""
    study, folder, cells, groups = run.study, run.folder, run.study.cells, []
    files.refuse_newer_format(folder)
    with progress_bar(len(cells), "cells") as bar:
        for cell in cells:
            model = study.generate(None, **{name: cell[name] for name in study.sample_axes})
            options = {name: cell[name] for name in study.analysis_axes}
            outcomes = study.analyse(None, model, **options)
            columns = [Column(m, measure, False) for m in outcomes for measure in outcomes[m]]
            values = [float(outcomes[c.method][c.measure]) for c in columns]
            digest = hashlib.sha256(json.dumps([cell, columns, values]).encode()).hexdigest()[:16]
            groups.append(Group(digest, cell, [], columns))
            chunk = Chunk(np.zeros(1, int), np.zeros((1, 0)), np.array(values)[None, None])
            files.write_chunk(folder, groups[-1], study.seed, chunk)
            bar.update()
    run.record(manifest := run.manifest(groups, exact=True))
    return manifest
