#!/bin/bash
# One shard of a forecast for each task of the array:
#   sbatch forecast.sbatch MODEL INPUTS FOLDER [OPTION...]
# If some tasks fail or run out of time, submit it again: finished shards are not redone.
#SBATCH --job-name=fnarx-forecast
#SBATCH --array=0-99
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=00:30:00
set -euo pipefail

mkdir -p "$3"
exec fnarx forecast "$1" "$2" --output "$3" --shard auto "${@:4}"
