#!/bin/bash
#SBATCH --job-name=vmfuzz-class
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@30
#
# A campaign for each folder in TREES. Task N, from 0, fuzzes the Nth into OUT/NAME:
#   sbatch --array=0-119 class.sbatch TREES OUT --time 2m [OPTION...]
# `vmfuzz report OUT` then makes the table. $VMFUZZ is the command, if it is not vmfuzz in PATH.
# It runs each tree's Makefile and code with your rights: see docs/clusters.md.
set -eu
usage="usage: class.sbatch TREES OUT [OPTION of vmfuzz fuzz...]"
trees=${1:?$usage} out=${2:?$usage} task=${SLURM_ARRAY_TASK_ID:?submit it with --array}
shift 2

# Every node must number the trees alike.
export LC_ALL=C
shopt -s nullglob
names=()
for tree in "$trees"/*/; do
    names+=("$(basename "$tree")")
done
if ((task >= ${#names[@]})); then
    echo "class.sbatch: $trees has ${#names[@]} trees, so task $task has nothing to do" >&2
    exit $((${#names[@]} ? 0 : 2))
fi

# A tree that no task reaches then shows in the table as failed.
mkdir -p -- "${names[@]/#/"$out"/}"
exec "${VMFUZZ:-vmfuzz}" fuzz --kernel "$trees/${names[task]}" --out "$out/${names[task]}" \
    --jobs "${SLURM_CPUS_PER_TASK:-1}" "$@"
