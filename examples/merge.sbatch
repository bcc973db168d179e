#!/bin/bash
# The summary of all shards, once their array has ended well:
#   sbatch --dependency=afterok:ARRAY_ID merge.sbatch FOLDER CSV
#SBATCH --job-name=fnarx-merge
#SBATCH --mem=2G
#SBATCH --time=00:30:00
set -euo pipefail

fnarx merge "$1" --summary >"$2.part"
mv "$2.part" "$2"
