#!/usr/bin/env bash
# One run, which saves before the time limit and requeues itself until it is done:
#
#     sbatch --ntasks=64 slurm/run.sbatch STUDY RESULT.h5 [options of `miqmc run`]
#
# In a job array, %a in any argument stands for the number of the task.
#
# ---- Site settings. Options given to sbatch override these. ----
# The number of ranks is left to you: an --ntasks here would win over your --nodes and --ntasks-per-node.
#SBATCH --time=01:00:00
##SBATCH --partition=NAME
##SBATCH --account=NAME
#
# SLURM signals this script 120 seconds before the time limit, or up to a minute earlier. The run then saves and
# stops. Raise the 120 if one solve can take longer than that, and MIQMC_SAVE_SECONDS with it.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --job-name=miqmc

# module load openmpi petsc4py
MIQMC=${MIQMC:-$([ -x .venv/bin/miqmc ] && echo .venv/bin/miqmc || echo miqmc)}
LAUNCHER=${LAUNCHER:-"mpirun -n {ranks}"}  # or "srun --mpi=pmix" (Open MPI), "srun --mpi=pmi2" (MPICH)
MOST_RESTARTS=${MOST_RESTARTS:-100}
# If no signal reaches the run, it stops by itself this long before the time limit.
export MIQMC_SAVE_SECONDS=${MIQMC_SAVE_SECONDS:-90}
# ---- End of the site settings. ----

# SLURM_NTASKS is not always set, but there is always a list such as 32(x3),16.
if [ -z "${SLURM_NTASKS:-}" ]; then
  terms=${SLURM_TASKS_PER_NODE//(x/*(}
  export SLURM_NTASKS=$((${terms//,/+}))
fi
# Some versions of srun do not inherit --cpus-per-task.
[ -z "${SLURM_CPUS_PER_TASK:-}" ] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK

job=$SLURM_JOB_ID
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
  job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID  # the last task's SLURM_JOB_ID stands for the whole array
  set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi
# SLURM sets this variable only from version 23.02.
end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$job" --format=%e)
[[ ! $end =~ ^[0-9]+$ ]] || export SLURM_JOB_END_TIME=$end

study=${1:-smooth-3d}
out=${2:-miqmc-$SLURM_JOB_ID.h5}
restarts=${SLURM_RESTART_COUNT:-0}
options=()
for option in "${@:3}"; do
  # After a restart, --overwrite would throw away the work so far.
  [ "$option" = --overwrite ] && [ "$restarts" -gt 0 ] || options+=("$option")
done
read -ra launcher <<<"${LAUNCHER//\{ranks\}/$SLURM_NTASKS}"

# Bash runs a trap only between commands, so the launcher goes in the background. It starts with the signal ignored:
# a launcher that forwards the signal catches it anyway, and one that does not would die of it.
warned=0
trap 'warned=1; kill -USR1 "$pid" 2>/dev/null' USR1
(trap '' USR1 && exec "${launcher[@]}" "$MIQMC" run "$study" --out "$out" "${options[@]}") &
pid=$!
while kill -0 "$pid" 2>/dev/null; do wait "$pid"; done
wait "$pid"
code=$?
if [ "$code" = 3 ] && [ -n "${SLURM_JOB_END_TIME:-}" ]; then  # the run may have stopped before any signal
  (($(date +%s) + MIQMC_SAVE_SECONDS + 5 < SLURM_JOB_END_TIME)) || warned=1
fi

# After the signal, a run usually exits with code 3. Ranks that were still starting may die of the signal, with another
# code. So the job is requeued unless the run met its tolerance (0) or had bad input (2).
if [ "$warned" = 1 ] && [ "$code" != 0 ] && [ "$code" != 2 ]; then
  if [ "$restarts" -lt "$MOST_RESTARTS" ]; then
    echo "requeueing job $job, which continues from $out" >&2
    scontrol requeue "$job" || echo "could not requeue; submit the same command again" >&2
  else
    echo "giving up after $restarts restarts; submit the same command to go on" >&2
  fi
fi
exit "$code"
