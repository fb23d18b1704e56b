#!/usr/bin/env bash
# Sets up, then runs ruff, mypy and pytest. Arguments go to pytest.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/scripts/environment.sh"

prepare test
cd "$ROOT"
python3 -m ruff check .
python3 -m ruff format --check .
# Compiling takes a minute or two, so it is done once, beside mypy, before the tests share the result.
export NUMBA_CACHE_DIR=$WORK/numba
python3 test/compile_filters.py &
compiling=$!
python3 -m mypy
wait "$compiling"
# Started from test/, Python finds the package as built and not the checkout.
cd test
python3 -m pytest --numprocesses 3 --dist worksteal "$@"
