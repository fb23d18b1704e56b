#!/usr/bin/env bash
# Sets up, builds and runs the default scenario.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/scripts/environment.sh"

usage="usage: ./run.sh [--duration S] [--output DIR] [--site FILE] [--params FILE]

Runs the simulator, two trackers and the evaluator, for 120 s unless told otherwise (0: until
Ctrl-C), and leaves a report in DIR (default: output). With ROS 2 sourced it uses ros2 launch, and
RViz if there is a display. Without, it installs ROS wheels and runs the nodes in one process."

flags=() arguments=()
while (($#)); do
    case $1 in
    -h | --help) echo "$usage" && exit ;;
    --duration=* | --output=* | --site=* | --params=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
    --duration | --output | --site | --params)
        [[ -n ${2:-} ]] || fail "$1 needs a value"
        flags+=("$1=$2") arguments+=("${1#--}:=$2")
        shift 2
        ;;
    *) fail "unknown option $1"$'\n'"$usage" ;;
    esac
done

prepare
if has_ros; then
    [[ -n ${DISPLAY:-}${WAYLAND_DISPLAY:-} ]] || arguments+=(rviz:=false)
    exec ros2 launch mlat_ros sim.launch.xml "${arguments[@]}"
fi
exec "$WORK/install/lib/mlat_ros/graph" "${flags[@]}"
