#!/bin/bash
# A run longer than the time limit: it checkpoints and goes back in the queue until it is done.
#
#     sbatch jobs/requeue.slurm cylinder-re200-fast runs/re200 --set time.end=2000
#
# To end it, use scancel. For the environment and the MPI plug-in, see run.slurm.
#SBATCH --job-name=parinsefiem
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

srun python -m parinsefiem run "${1:?give a case}" --output "${2:?give an output folder}" --restart "${@:3}"
status=$?

# 75 alone means "stopped with a checkpoint". Bad input or a diverged flow would only fail again.
if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
