#!/bin/bash
#SBATCH --job-name=vmfuzz-class
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@30
#
# A campaign for each submission in TREES. Task N, from 0, fuzzes the Nth into OUT/NAME:
#   sbatch --array=0-119 class.sbatch TREES OUT --time 2m [OPTION...]
# `vmfuzz class TREES --out OUT` with the same options then gives the table, and so does
# `vmfuzz report OUT`. $VMFUZZ is the command, if it is not vmfuzz in PATH. See docs/clusters.md.
set -eu
usage="usage: class.sbatch TREES OUT [OPTION of vmfuzz class...]"
trees=${1:?$usage} out=${2:?$usage} task=${SLURM_ARRAY_TASK_ID:?submit it with --array}
shift 2

# $VMFUZZ may also be a wrapper that confines one campaign, and knows no other command.
vmfuzz=${VMFUZZ:-vmfuzz}
if [[ $("$vmfuzz" --version 2>/dev/null) != "vmfuzz "* ]]; then
    export VMFUZZ_WRAPPER=$vmfuzz
    vmfuzz=vmfuzz
fi
exec "$vmfuzz" class "$trees" --out "$out" --task "$task" --jobs "${SLURM_CPUS_PER_TASK:-1}" "$@"
