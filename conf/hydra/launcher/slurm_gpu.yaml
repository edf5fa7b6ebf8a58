defaults:
  - slurm_cpu

partition: gpu
gres: "gpu:1"
mem_gb: 16
