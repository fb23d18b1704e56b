"""Decides what the end of one of our nodes means to a launch, which XML cannot express."""

from typing import Any

from launch.actions import OpaqueFunction, RegisterEventHandler, Shutdown
from launch.events.process import ProcessExited

from launch import EventHandler, LaunchDescription

VARIABLE = "MLAT_ON_EXIT"
"""Set by a launch file in the environment of each node that it needs."""


def _is_required(event: Any) -> bool:
    return isinstance(event, ProcessExited) and (event.env or {}).get(VARIABLE) == "shutdown"


def _end(context: Any) -> list[Any]:
    event = context.locals.event
    if getattr(event, "mlat_seen", False):  # Each include has registered a handler.
        return []
    event.mlat_seen = True
    # A node that a signal ended while the launch was ending anyway has not failed.
    if event.returncode > 0 or (event.returncode and not context.is_shutdown):
        # Only an exception makes `ros2 launch` exit with a failure.
        raise RuntimeError(f"{event.process_name} failed; see its message above")
    return [] if context.is_shutdown else [Shutdown(reason=f"{event.process_name} has ended")]


def generate_launch_description() -> Any:
    handler = EventHandler(matcher=_is_required, entities=[OpaqueFunction(function=_end)])
    return LaunchDescription([RegisterEventHandler(handler)])
