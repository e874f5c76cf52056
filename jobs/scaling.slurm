#!/bin/bash
# Strong scaling on this cluster: a short run on all the job's ranks, then on half as many, down to one.
#
#     sbatch jobs/scaling.slurm cylinder-re200 runs/scaling --set time.end=0.5
#
# The table is at the end of the job's output. For the environment and the MPI plug-in, see run.slurm.
#SBATCH --job-name=parinsefiem-scaling
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=00:30:00

set -e
folder=${2:?give an output folder}
per_node=$(((SLURM_NTASKS + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
for ((ranks = SLURM_NTASKS; ranks > 0; ranks /= 2)); do
    srun --ntasks=$ranks --nodes=$(((ranks + per_node - 1) / per_node)) \
        python -m parinsefiem run "$1" --output "$folder/ranks-$ranks" --overwrite \
        --set output.fields_every=0 --set output.checkpoint_every=0 "${@:3}"
done

python - "$folder"/ranks-*/summary.json << 'END'
import json
import sys

print(f"{'ranks':>6}{'set-up s':>10}{'ms a solve':>12}{'speed-up':>10}{'exchanges':>11}{'MB a rank':>11}")
first = None
for run in sorted((json.load(open(name)) for name in sys.argv[1:]), key=lambda run: run["ranks"]):
    phases = run["phase_seconds"]
    seconds = run["stepping_seconds"] - phases["output"]["mean"]
    solve = seconds / run["solves"]
    first = first or solve
    print(
        f"{run['ranks']:6}{run['setup_seconds']:10.1f}{1e3 * solve:12.2f}{first / solve:10.1f}"
        f"{phases['exchanges']['mean'] / seconds:11.0%}{max(run['peak_rss_mb']):11.0f}"
    )
END
