"""The launch files under the real `ros2 launch`, by themselves and included in another."""

import re
import shutil

import psutil
import pytest

from helpers import ROOT
from ros_helpers import metrics, same_tracks

# isort: split
from rcl_interfaces.srv import GetParameters

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="there is no ros2 command")

# The launch's own timers fire in order, and the delay of a respawn is 1 s.
AFTER_AN_EXIT = """
from launch import LaunchDescription, actions, event_handlers

def generate_launch_description():
    def later(*_):
        return actions.TimerAction(period=2.0, actions=[actions.LogInfo(msg="any respawn is past")])
    handler = event_handlers.OnProcessExit(on_exit=later)
    return LaunchDescription([actions.RegisterEventHandler(handler)])
"""


def launch(graph, name, **arguments):
    words = [f"{key}:={value}" for key, value in {"rviz": "false", **arguments}.items()]
    return graph.run("ros2", "launch", "mlat_ros", f"{name}.launch.xml", *words)


def included(graph, before="", **arguments):
    """Start a stack that has variables of its own, and includes the tracker."""
    given = {"site": ROOT / "config/airport.yaml", **arguments}
    passed = "".join(f'<arg name="{name}" value="{value}"/>' for name, value in given.items())
    (graph.folder / "stack.launch.xml").write_text(
        f"""<launch><let name="config" value="mine"/>{before}
        <include file="$(find-pkg-share mlat_ros)/launch/tracker.launch.xml">{passed}</include>
        <log message="config is $(var config), rviz is $(var rviz unset)"/></launch>"""
    )
    stack = graph.run("ros2", "launch", "stack.launch.xml")
    graph.until(lambda: "is listening" in stack.output)
    return stack


def parameters(graph, *names):
    values = graph.call(GetParameters, "/tracker/get_parameters", names=names).values
    return [own.bool_value or own.double_value for own in values]


def test_sim_launch_ends_with_its_duration(graph, recorded):
    launch(
        graph, "sim", duration=20, speed=5, use_sim_time="true", namespace="north", output="out"
    ).wait()
    assert set(metrics(graph.folder / "out")) == {"m_ekf", "ekf"}
    assert same_tracks(graph.folder)


def test_replay_launch_gives_the_commands_tracks(graph, recorded):
    launch(
        graph, "replay", **recorded, site=graph.folder / "site.yaml", speed=5, output="out"
    ).wait()
    assert same_tracks(graph.folder)


@pytest.mark.parametrize("name", ["sim", "tracker", "replay"])
def test_every_launch_file_stops_cleanly_on_ctrl_c(graph, recorded, name):
    process = launch(graph, name, **recorded, site=graph.folder / "site.yaml")
    graph.until(lambda: ("listening" if name == "tracker" else "RMSE") in process.output)
    assert ("report.html" in process.interrupt()) == (name != "tracker")


def test_a_launch_with_a_bad_site_fails_with_one_message(graph):
    assert launch(graph, "sim", site="no such.yaml").wait(status=1).count("cannot be read") == 1


def test_a_run_with_no_tracks_fails_the_launch(graph):
    (graph.folder / "p.yaml").write_text("/**/evaluator:\n  ros__parameters: {trackers: [nothing]}")
    process = launch(graph, "sim", duration=3, speed=5, use_sim_time="true", params="p.yaml")
    assert "no tracker reported anything" in process.wait(status=1)


def test_a_stack_keeps_its_variables_and_its_parameters_count(graph):
    pairs = {
        "use_sim_time": "true",
        "track_timeout": "9.0",
        "track_timeouts": "1",
        "wheel_radius": "0.3",
    }
    stack = included(
        graph, "".join(f'<set_parameter name="{n}" value="{v}"/>' for n, v in pairs.items())
    )
    assert parameters(graph, "use_sim_time", "track_timeout") == [True, 9.0]
    assert "config is mine, rviz is unset" in stack.interrupt()


def test_the_manuals_two_sites_keep_their_own_parameters(graph):
    (includes,) = re.findall(r"(?s)```xml\n(.*?)```", (ROOT / "docs/ros.md").read_text())
    (graph.folder / "stack.launch.xml").write_text(f"<launch>{includes}</launch>")
    (graph.folder / "north_params.yaml").write_text("track_timeout: 9.0")
    for name in ("north", "south"):
        shutil.copy(ROOT / "config/airport.yaml", graph.folder / f"{name}.yaml")
    stack = graph.run("ros2", "launch", "stack.launch.xml")
    graph.until(lambda: stack.output.count("is listening") == 2)
    services = (f"/{name}/tracker/get_parameters" for name in ("north", "south"))
    answers = [graph.call(GetParameters, own, names=["track_timeout"]) for own in services]
    assert [own.values[0].double_value for own in answers] == [9.0, 16.0]


@pytest.mark.parametrize(("argument", "expected"), [("", True), ("false", False)])
def test_sim_time_from_a_file_holds_unless_the_argument_says_otherwise(graph, argument, expected):
    (graph.folder / "p.yaml").write_text("/**:\n  ros__parameters: {use_sim_time: true}")
    included(graph, params="p.yaml", use_sim_time=argument)
    assert parameters(graph, "use_sim_time") == [expected]


@pytest.mark.parametrize("on_exit", ["shutdown", "continue", "respawn"])
def test_the_trackers_death_does_what_the_stack_asks(graph, on_exit):
    (graph.folder / "after.py").write_text(AFTER_AN_EXIT)
    stack = included(graph, '<include file="after.py"/>', on_exit=on_exit)
    children = psutil.Process(stack.popen.pid).children()
    next(own for own in children if any(word.endswith("/tracker") for word in own.cmdline())).kill()
    if on_exit == "shutdown":
        assert "tracker-1 failed" in stack.wait(status=1)
    else:
        graph.until(
            lambda: (
                "has died" in stack.output
                and stack.output.count("is listening") == 1 + (on_exit == "respawn")
            )
        )
        graph.until(lambda: "any respawn is past" in stack.output)
        assert (stack.popen.poll(), stack.output.count("process started")) == (
            None,
            2 + (on_exit == "respawn"),
        )
