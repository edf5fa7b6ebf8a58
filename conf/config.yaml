defaults:
  - _self_
  - dgp: null
  - method: null
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: ${hydra:runtime.choices.experiment}
grid: {}
cells: null         # for a design that is not a full cross: a list of grids
methods: {}         # with or without `method`, each as NAME: {_target_: module.function}
rivals: {}          # the same, but also added to each figure of the experiment's own methods
replications: 1000
precision: null     # a standard error at which a cell stops, or {MEASURE: error}
seed: 0
out: outputs/${name}

engine: jax         # or python, for any functions: they get a NumPy generator
device: auto        # auto, cpu or gpu
preallocate: false  # whether JAX may reserve most of a GPU's memory at the start
fused: false        # on a GPU, whether the dominance bootstrap runs as one hand-written kernel
chunk: null         # replications in one call; by default, what the device's memory suits
shards: 1
shard: null         # from 0 to shards - 1
replay: null        # a replication's number: show it for the grid's one cell, and run nothing else
exact: false        # the method computes its measures without draws

report:
  title: ${name}
  labels: {}

hydra:
  run:
    dir: .
  sweep:
    dir: outputs/.sweeps/${now:%Y-%m-%d_%H-%M-%S.%f}
    subdir: ${hydra.job.num}
  output_subdir: null
  job:
    name: sdmc
