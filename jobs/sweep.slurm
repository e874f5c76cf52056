#!/bin/bash
# A sweep of the Reynolds number, as an array whose indices are the Reynolds numbers.
# Each member writes to FOLDER/reN, and requeues itself until it is done.
#
#     sbatch jobs/sweep.slurm wake runs/sweep
#     sbatch --array=45,50,55 jobs/sweep.slurm wake runs/onset --set time.end=400
#
# Sites limit the index, often to 1000. For the environment and the MPI plug-in, see run.slurm.
#SBATCH --job-name=parinsefiem-sweep
#SBATCH --array=50,60,80,100
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

reynolds=$SLURM_ARRAY_TASK_ID
srun python -m parinsefiem run "${1:?give a case}" --output "${2:?give an output folder}/re$reynolds" \
    --restart --set "flow.reynolds=$reynolds" "${@:3}"
status=$?

if ((status == 75)); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit $status
