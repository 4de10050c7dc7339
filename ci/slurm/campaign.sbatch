#!/bin/bash
#SBATCH --job-name=vmfuzz
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@30
#
# One campaign on many nodes. Every task of the array joins the shared folder OUT:
#   sbatch --array=0-15 --cpus-per-task=8 campaign.sbatch OUT --time 8h [OPTION...]
# $VMFUZZ is the command, if it is not vmfuzz in PATH.
set -eu
out=${1:?usage: campaign.sbatch OUT [OPTION of vmfuzz fuzz...]}
shift
exec "${VMFUZZ:-vmfuzz}" fuzz --out "$out" --jobs "${SLURM_CPUS_PER_TASK:-1}" "$@"
