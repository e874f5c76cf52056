#!/bin/bash
# A sweep on 64 ranks, with one table at its end. It goes back in the queue until every member has ended.
#
#     sbatch jobs/study.slurm wing.toml runs/polar --vary boundary.wing.angle=-12:0:13
#
# To end it, use scancel. For the environment and the MPI plug-in, see run.slurm.
#SBATCH --job-name=parinsefiem-study
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

srun python -m parinsefiem sweep "${1:?give a case}" --output "${2:?give an output folder}" --restart "${@:3}"
status=$?

if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
