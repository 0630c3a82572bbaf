# Sourced by the other scripts: puts the virtual environment first on the PATH, and lets Open MPI start
# in a container (as root) and with more ranks than cores.
PATH="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && cd "${MIQMC_VENV:-.venv}/bin" && pwd):$PATH"
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
