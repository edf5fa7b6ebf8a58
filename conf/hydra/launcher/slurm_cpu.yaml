# One array task for each job of the sweep. Override any of these, as in hydra.launcher.partition=long.
defaults:
  - submitit_slurm

partition: null     # the cluster's default
cpus_per_task: 4
mem_gb: 4
timeout_min: 240
max_num_timeout: 5  # a task that runs out of time is queued again, and resumes from the store
signal_delay_s: 30
# From Slurm 22.05 to 23.02, srun does not inherit the job's cores unless it is told to.
setup: ["export SRUN_CPUS_PER_TASK=${hydra.launcher.cpus_per_task}"]
