#!/bin/bash
# One shard of a forecast for each task of the array:
#   sbatch forecast.sbatch MODEL INPUTS FOLDER [OPTION...]
# If some tasks fail or run out of time, submit it again, whole or with --array=37,52. Finished shards are not redone.
#SBATCH --job-name=fnarx-forecast
#SBATCH --array=0-99
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=00:30:00
set -euo pipefail

# The folder keeps the extent of its first array, so that a task does the same share whenever it runs.
mkdir -p "$3"
extent=$3/.array
if [[ -s $extent ]]; then
    submitted=$SLURM_ARRAY_TASK_MIN-$SLURM_ARRAY_TASK_MAX
    read -r SLURM_ARRAY_TASK_{MIN,MAX,STEP,COUNT} <"$extent"
    saved=$SLURM_ARRAY_TASK_MIN-$SLURM_ARRAY_TASK_MAX
    if [[ $submitted != "$saved" ]]; then
        echo "The shares are those of the array $saved, which $extent records, not of $submitted." \
            "For another number of shards, use a new folder." >&2
    fi
    export SLURM_ARRAY_TASK_{MIN,MAX,STEP,COUNT}
elif ((SLURM_ARRAY_TASK_MIN <= 1)); then
    echo "$SLURM_ARRAY_TASK_MIN $SLURM_ARRAY_TASK_MAX ${SLURM_ARRAY_TASK_STEP:-1} ${SLURM_ARRAY_TASK_COUNT:-}" \
        >"$extent.$SLURM_ARRAY_TASK_ID"
    mv "$extent.$SLURM_ARRAY_TASK_ID" "$extent"
fi
exec fnarx forecast "$1" "$2" --output "$3" --shard auto "${@:4}"
