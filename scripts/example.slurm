#!/usr/bin/env bash
# Estimate a large case on a cluster:  sbatch scripts/example.slurm CASE.toml OUTPUT_DIR
# Submit it from the checkout, after scripts/setup. docs/speed.md says how to size the job.
#SBATCH --job-name=hanford-pickle
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=01:00:00
set -euo pipefail

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

srun --mpi=pmi2 .venv/bin/hanford-pickle estimate "$1" -o "$2" --method bayes --no-report

# The report needs only one core.
.venv/bin/hanford-pickle report "$2"
