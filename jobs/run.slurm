#!/bin/bash
# One run on 64 ranks over four nodes. Submit it again to carry on from its last checkpoint.
#
#     sbatch jobs/run.slurm cylinder-re200-fast runs/re200 --set time.end=200
#
# Activate the Python environment first: the job inherits it. Export SLURM_MPI_TYPE=pmi2 for MPICH, or pmix
# for Open MPI, if the site's default does not suit your MPI.
#SBATCH --job-name=parinsefiem
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120

# The signal reaches the ranks two to three minutes before the limit. They checkpoint and exit with 75.
srun python -m parinsefiem run "${1:?give a case}" --output "${2:?give an output folder}" --restart "${@:3}"
