#!/usr/bin/env bash
# A strong- or weak-scaling study in one allocation, on 1, 2, 4, ... ranks up to all of them:
#
#     sbatch --ntasks=64 slurm/scaling.sbatch strong STUDY FOLDER [options of `miqmc scaling run`]
#     sbatch --ntasks=64 slurm/scaling.sbatch weak STUDY FOLDER [options of `miqmc scaling run`]
#
# FOLDER gets the result files, scaling.csv and scaling.png. The table goes to the job's log.
#
# ---- Site settings. Options given to sbatch override these. ----
# The number of ranks is left to you: an --ntasks here would win over your --nodes and --ntasks-per-node.
#SBATCH --time=01:00:00
##SBATCH --partition=NAME
##SBATCH --account=NAME
#SBATCH --exclusive
#SBATCH --job-name=miqmc-scaling

# module load openmpi petsc4py
MIQMC=${MIQMC:-$([ -x .venv/bin/miqmc ] && echo .venv/bin/miqmc || echo miqmc)}
LAUNCHER=${LAUNCHER:-"mpirun -n {ranks}"}  # or "srun --mpi=pmix -n {ranks}", "srun --mpi=pmi2 -n {ranks}"
FEWEST_RANKS=${FEWEST_RANKS:-1}
# ---- End of the site settings. ----

set -euo pipefail
kind=${1:-strong}
study=${2:-smooth-3d}
folder=${3:-$kind-$SLURM_JOB_ID}
case $kind in
  strong) options=("${@:4}") ;;
  weak) options=(--weak "${@:4}") ;;
  *) echo "the first argument is '$kind'; it should be strong or weak" >&2; exit 2 ;;
esac

# SLURM_NTASKS is not always set, but there is always a list such as 32(x3),16.
if [ -z "${SLURM_NTASKS:-}" ]; then
  terms=${SLURM_TASKS_PER_NODE//(x/*(}
  export SLURM_NTASKS=$((${terms//,/+}))
fi
# Some versions of srun do not inherit --cpus-per-task.
[ -z "${SLURM_CPUS_PER_TASK:-}" ] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK

counts=$SLURM_NTASKS
for ((ranks = FEWEST_RANKS; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=",$ranks"; done
exec "$MIQMC" scaling run "$study" --ranks "$counts" --launcher "$LAUNCHER" --dir "$folder" \
  --csv "$folder/scaling.csv" --plot "$folder/scaling.png" "${options[@]}"
