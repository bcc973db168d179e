#!/bin/bash
# A fit on one node:
#   sbatch fit.sbatch CONFIG [OPTION...]
# If it runs out of time, submit it again: it goes on from its checkpoint.
#SBATCH --job-name=fnarx-fit
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=01:00:00
set -euo pipefail

exec fnarx fit "$@"
