"""What every node has: described and checked parameters, a site, clocks and diagnostics."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException, ParameterNotDeclaredException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.validate_topic_name import validate_topic_name
from std_msgs.msg import Header

from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.base.settings import Spec, convert
from mlat_ros.config.parameters import Configuration, parameters_for, split_arguments
from mlat_ros.nodes.conversions.messages import header

STREAM = QoSProfile(depth=2000)
"""For topics on which every message counts."""
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_BACK = Duration(seconds=-0.5)
_CLOCK_JUMP = JumpThreshold(min_forward=None, min_backward=_BACK, on_clock_change=False)


def _descriptor(default: Any, spec: Spec) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=spec.meaning + (f" Unit: {spec.unit}." if spec.unit else ""),
        additional_constraints=f"One of {', '.join(spec.choices)}." if spec.choices else "",
        read_only=not spec.tunable,
        dynamic_typing=isinstance(default, tuple),  # An empty list has no type of its own.
    )
    if spec.limits and isinstance(default, int):
        low, high = map(int, spec.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    elif spec.limits:
        least, most = map(float, spec.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
    return descriptor


def _parameter(name: str, value: Any) -> Parameter:
    if isinstance(value, tuple):
        return Parameter(name, Parameter.Type.STRING_ARRAY, list(value))
    return Parameter(name, value=value)


def checked_topic(topic: str, parameter: str) -> str:
    try:
        validate_topic_name(topic)
    except InvalidTopicNameException:
        raise InputError(f"parameter '{parameter}': {quoted(topic)} is not a topic name") from None
    return topic


class SiteNode(Node):
    """`arguments` are a command line, without the program's name."""

    def __init__(self, kind: str, arguments: Sequence[str], **options: Any) -> None:
        for_ros, taken = split_arguments(arguments)
        super().__init__(kind, cli_args=for_ros, use_global_arguments=False, **options)
        name = self.get_fully_qualified_name()
        self.configuration = Configuration(kind, name, parameters_for(taken, name))
        self.site = self.configuration.sensed_site
        self.frame_id = self.configuration.values["frame_id"]
        self.use_sim_time = self.configuration.use_sim_time
        self.set_parameters([Parameter("use_sim_time", value=self.use_sim_time)])
        for name, (default, spec) in self.configuration.specs.items():
            value = self.configuration.values[name]
            # An empty list would be taken for bytes. Blank items are ignored.
            value = (list(value) or [""]) if isinstance(value, tuple) else value
            self.declare_parameter(name, value, _descriptor(default, spec))
        self.add_pre_set_parameters_callback(self._coerce)
        self.add_on_set_parameters_callback(self._check)
        self.add_post_set_parameters_callback(self._changed)
        self._jump = self.get_clock().create_jump_callback(_CLOCK_JUMP, post_callback=self._jumped)
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.running = False
        """Set once the node is fully made. Until then, changes are not passed on to it."""
        self.finished = False
        """Set by a node that has done its work, to end the process."""

    def check(self, values: dict[str, Any]) -> None:
        """Raise `InputError` for new parameters that do not suit the site."""

    def on_parameters(self) -> None:
        """Called when `configuration` has changed."""

    def on_clock_jump(self) -> None:
        """Called when the clock has jumped back."""

    def has_backlog(self, stopped: float) -> bool:
        """Tell whether input sent before the process was told to stop may still be queued."""
        return False

    def close(self) -> None:
        """Called once, after the last callback. Raises `InputError` if the run went wrong."""

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """Call at a real rate, which goes on while /clock is paused and does not race with it."""
        return self.create_timer(seconds, callback, clock=self._steady)

    def now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def header(self, time_ns: int) -> Header:
        return header(time_ns, self.frame_id)

    def elapsed_ns(self) -> int:
        """Read a clock for durations: /clock under use_sim_time, else one that is never set."""
        return self.now_ns() if self.use_sim_time else time.monotonic_ns()

    def _converted(self, parameter: Parameter) -> Any:
        if parameter.value is None:
            raise ValueError("it needs a value")
        return convert(parameter.value, *self.configuration.specs[parameter.name])

    def _coerce(self, parameters: list[Parameter]) -> list[Parameter]:
        """Take 10 for 10.0. What cannot be converted is left for the checks to refuse."""
        for index, parameter in enumerate(parameters):
            if parameter.name in self.configuration.specs:
                default = self.configuration.specs[parameter.name][0]
                try:
                    parameters[index] = _parameter(parameter.name, self._converted(parameter))
                except ValueError:
                    if isinstance(default, float) and type(parameter.value) is int:
                        parameters[index] = _parameter(parameter.name, float(parameter.value))
            elif not self.has_parameter(parameter.name):
                # rclpy would refuse it too, but without saying which name it does not know.
                hint = suggestion(parameter.name, self.configuration.specs)
                raise ParameterNotDeclaredException(parameter.name + hint)
        return parameters

    def _new_values(self, parameters: list[Parameter]) -> dict[str, Any]:
        ours = (p for p in parameters if p.name in self.configuration.specs)
        return self.configuration.values | {p.name: self._converted(p) for p in ours}

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self.configuration.check(values := self._new_values(parameters))
            self.check(values)
            if any(p.name == "use_sim_time" and p.value != self.use_sim_time for p in parameters):
                raise InputError("use_sim_time can only be set at the start")
        except ValueError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _changed(self, parameters: list[Parameter]) -> None:
        self.configuration.values = self._new_values(parameters)
        if self.running:
            self.on_parameters()

    def _jumped(self, _jump: Any) -> None:
        if self.running:
            self.on_clock_jump()


class DiagnosticsPublisher:
    def __init__(self, node: SiteNode) -> None:
        self._node = node
        self.publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish(self, *statuses: DiagnosticStatus) -> None:
        """Each one's name gets the node's in front."""
        for status in statuses:
            status.name = f"{self._node.get_fully_qualified_name()[1:]}: {status.name}"
        stamped = header(self._node.now_ns(), "")
        self.publisher.publish(DiagnosticArray(header=stamped, status=list(statuses)))
