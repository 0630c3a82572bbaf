#!/usr/bin/env bash
# One run, which saves before the time limit and requeues itself until it is done:
#
#     sbatch slurm/run.sbatch STUDY RESULT.h5 [options of `miqmc run`]
#
# ---- Site settings. Options given to sbatch override these. ----
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
##SBATCH --partition=NAME
##SBATCH --account=NAME
#
# SLURM signals this script 120 seconds before the time limit, or up to a minute earlier. The run then saves and
# stops. Raise the 120 if one solve can take longer than that.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --job-name=miqmc

# module load openmpi petsc4py
MIQMC=${MIQMC:-$([ -x .venv/bin/miqmc ] && echo .venv/bin/miqmc || echo miqmc)}
LAUNCHER=${LAUNCHER:-"mpirun -n {ranks}"}  # or "srun --mpi=pmix" (Open MPI), "srun --mpi=pmi2" (MPICH)
MOST_RESTARTS=${MOST_RESTARTS:-100}
# ---- End of the site settings. ----

study=${1:-smooth-3d}
out=${2:-miqmc-$SLURM_JOB_ID.h5}
restarts=${SLURM_RESTART_COUNT:-0}
options=()
for option in "${@:3}"; do
  # After a restart, --overwrite would throw away the work so far.
  [ "$option" = --overwrite ] && [ "$restarts" -gt 0 ] || options+=("$option")
done
read -ra launcher <<<"${LAUNCHER//\{ranks\}/$SLURM_NTASKS}"

# Bash runs a trap only between commands, so the launcher goes in the background.
warned=0
trap 'warned=1; kill -USR1 "$pid" 2>/dev/null' USR1
"${launcher[@]}" "$MIQMC" run "$study" --out "$out" "${options[@]}" &
pid=$!
while kill -0 "$pid" 2>/dev/null; do wait "$pid"; done
wait "$pid"
code=$?

# After the signal, a run usually exits with code 3. Ranks that were still starting die of the signal, with another
# code. So the job is requeued unless the run met its tolerance (0) or had bad input (2).
if [ "$warned" = 1 ] && [ "$code" != 0 ] && [ "$code" != 2 ]; then
  if [ "$restarts" -lt "$MOST_RESTARTS" ]; then
    echo "requeueing job $SLURM_JOB_ID, which continues from $out" >&2
    scontrol requeue "$SLURM_JOB_ID" || echo "could not requeue; submit the same command again" >&2
  else
    echo "giving up after $restarts restarts; submit the same command to go on" >&2
  fi
fi
exit "$code"
