# shellcheck shell=bash
# Sourced by run.sh and test.sh. `prepare` installs what is missing, builds the package, and puts
# the result on the paths. Each step is skipped if its inputs have not changed.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
SOURCES=(CMakeLists.txt package.xml config examples launch mlat_ros msg scripts)
BUILD=$ROOT/.build
if [[ $ROOT == *[[:space:]]* ]]; then # ROS cannot build there.
    BUILD=${XDG_CACHE_HOME:-$HOME/.cache}/mlat_ros/build-$(cksum <<<"$ROOT" | cut -d' ' -f1)
fi
BUILD=$(realpath -m "${MLAT_BUILD_DIR:-$BUILD}")
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST

fail() {
    echo "error: $*" >&2
    exit 1
}

has_ros() {
    [[ -n ${AMENT_PREFIX_PATH:-} ]] && command -v ros2 >/dev/null
}

# once NAME INPUTS MESSAGE COMMAND...: run the command, quietly, unless it last ran on these inputs.
once() {
    local stamp=$WORK/$1.done log=$WORK/$1.log inputs=$2
    [[ -f $stamp && $(<"$stamp") == "$inputs" ]] && return
    echo "$3" >&2
    shift 3
    rm -f "$stamp"
    if ! "$@" >"$log" 2>&1; then
        tail -n 25 "$log" >&2
        fail "that step failed; all its output is in $log"
    fi
    echo "$inputs" >"$stamp"
}

check_machine() {
    local without="Without ROS, 'pip install .' gives 'mlat demo --output output'."
    command -v python3 >/dev/null || fail "Python is missing: sudo apt install python3-venv python3-dev"
    if ! has_ros; then
        [[ $(uname -sm) == "Linux x86_64" ]] ||
            fail "the ROS wheels are for x86-64 Linux only. Install ROS 2 Jazzy and source it. $without"
        python3 -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 14))' ||
            fail "the ROS wheels need Python 3.10 to 3.14 as python3, or source ROS 2 Jazzy. $without"
    fi
    for tool in "${CXX:-c++}" make cmake; do
        command -v "$tool" >/dev/null ||
            fail "$tool is missing, and the messages need a compiler and CMake:" \
                "sudo apt install build-essential cmake. $without"
    done
    [[ -f $(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h ]] ||
        fail "Python's headers are missing: sudo apt install python3-dev"
    [[ $BUILD != *[[:space:]]* ]] ||
        fail "ROS cannot build in a path with spaces; set MLAT_BUILD_DIR to one without"
}

new_venv() {
    rm -rf "${WORK:?}"/{venv,build,install} "$WORK"/{packages,ros-packages,test-packages,build}.done
    python3 -m venv "$WORK/venv" || {
        echo "Python cannot make a venv: sudo apt install python3-venv"
        return 1
    }
    if has_ros; then # Let the venv see everything that ROS's own Python sees.
        python3 -I -c 'import sys; print(*sys.path, sep="\n")' \
            >"$("$WORK/venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/ros.pth"
    fi
}

install() { # Python compiles a module when it is first used, and most never are.
    python3 -m pip install --no-compile "$@"
}

install_wheels() {
    install -r "$ROOT/requirements/ros.txt" || return
    # These files name the include folders of the machine that built the wheels.
    local folders
    folders=$(python3 -c 'import numpy, sysconfig
print(sysconfig.get_path("include"), numpy.get_include(), sep=";")')
    sed -i -E "s#\"/opt/python/[^\"]*\"#\"$folders\"#" \
        "$WORK"/venv/share/*/cmake/export_*_generator_pyExport.cmake
}

build() {
    # A copy is built, since the checkout's own path may hold spaces.
    rm -rf "${WORK:?}"/{source,install}
    mkdir "$WORK/source" && (cd "$ROOT" && cp -Rp "${SOURCES[@]}" "$WORK/source") || return
    local quicker=(-DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0) # Tried on the wheels.
    has_ros && quicker=()
    python3 -m colcon --log-base "$WORK/log" build --paths "$WORK/source" --merge-install \
        --build-base "$WORK/build" --install-base "$WORK/install" \
        --cmake-args "${quicker[@]}" -DBUILD_TESTING=OFF -DPython3_EXECUTABLE="$(command -v python3)"
}

sources_digest() {
    (cd "$ROOT" && find "${SOURCES[@]}" -type f ! -name '*.pyc' -exec cksum {} + | sort | cksum)
}

# prepare [test [COMMAND]]: the command runs as soon as the core's libraries are there.
prepare() {
    check_machine
    # A newer Numba works too, but by the slower fallback: see docs/compiling.md.
    local packages=(-r "$ROOT/requirements/runtime.txt" 'numba<0.69' transforms3d) digest
    digest=$(cat "$ROOT"/requirements/*.txt | cksum)
    if has_ros; then WORK=$BUILD/ros; else WORK=$BUILD/wheels; fi
    mkdir -p "$WORK" || fail "cannot write to $BUILD; set MLAT_BUILD_DIR to another folder"
    touch "$BUILD/COLCON_IGNORE"
    if has_ros && [[ ${1:-} != test ]] &&
        python3 -c 'import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, sys.argv[1:])))' \
            colcon_core jinja2 matplotlib numba numpy pyproj scipy shapely tqdm transforms3d yaml; then
        : # rosdep has installed everything.
    else
        # ROS's Python may have to set library paths as it starts, which a venv's would not do.
        has_ros && LD_LIBRARY_PATH=$(python3 -c 'import os; print(os.getenv("LD_LIBRARY_PATH", ""))') &&
            export LD_LIBRARY_PATH
        has_ros || unset PYTHONPATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
        once venv "$WORK $(python3 -c 'import sys; print(sys.base_prefix, sys.version)')" \
            "Making a Python environment in $WORK" new_venv
        export PATH=$WORK/venv/bin:$PATH
        once packages "$digest" "Installing Python packages" install "${packages[@]}"
        "${2:-true}"
        if has_ros; then
            once ros-packages "$digest" "Installing colcon" install colcon-common-extensions
        else
            export AMENT_PREFIX_PATH=$WORK/venv CMAKE_PREFIX_PATH=$WORK/venv
            once ros-packages "$digest" "Installing ROS 2 (a minute or two, once)" install_wheels
        fi
        if [[ ${1:-} == test ]]; then
            once test-packages "$digest" "Installing the test tools" \
                install -r "$ROOT/requirements/test.txt"
        fi
    fi
    once build "$ROOT $(sources_digest)" "Building mlat_ros and compiling its filters (a minute or two, once)" build
    set +u
    # shellcheck source=/dev/null
    source "$WORK/install/local_setup.bash"
    set -u
}
