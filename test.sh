#!/usr/bin/env bash
# Sets up, then runs ruff, mypy and pytest. Arguments go to pytest.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/scripts/environment.sh"

# Compiling takes a minute or two, so it is done once, beside the rest of the set-up.
compile_filters() {
    # In a checkout that another user can write, this folder is refused. Settle on the next, once.
    NUMBA_CACHE_DIR=$(NUMBA_CACHE_DIR=$WORK/numba PYTHONPATH=$ROOT python3 -c 'from mlat_ros import jit
for folder in jit.lasting_folders()[-1:]: print(folder.parent)')
    export NUMBA_CACHE_DIR
    PYTHONPATH=$ROOT python3 -m mlat_ros compile --all &
    compiling=$!
    trap 'kill "$compiling" 2>/dev/null || true' EXIT
}

# The libraries are installed without bytecode, so each of the tests' processes would make it anew.
unset PYTHONDONTWRITEBYTECODE
prepare test compile_filters
cd "$ROOT"
python3 -m ruff check .
python3 -m ruff format --check .
python3 -m mypy &
checking=$!
python3 -c "import asterix.generated" # It is huge, and each worker would compile it.
wait "$compiling"
trap - EXIT
# Started from test/, Python finds the package as built and not the checkout.
cd test
python3 -m pytest --numprocesses 3 --dist worksteal "$@"
wait "$checking"
