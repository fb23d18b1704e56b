"""The `station_simulator` node."""

import numpy as np

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.nodes.source import SourceNode
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.topics.simulated_sensors import TugPublisher
from mlat_ros.simulation.sensor_list import with_sensors
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.simulator import START_NS, Simulator

_AIRLINER = 0xA3  # The emitter category of the bodies that the sensors see.


class SimulatorNode(SourceNode):
    def __init__(self, arguments: list[str]) -> None:
        super().__init__("station_simulator", arguments)
        self._unused: Simulator | None = self._new_simulator()  # Bad settings fail at the start.
        self._tug: TugPublisher | None = None
        if self.senses():
            self.site, self._tug = with_sensors(self.site), TugPublisher(self)

    def senses(self) -> bool:
        return self.configuration.get(SimulatorSettings).sensors

    def _new_simulator(self) -> Simulator:
        return Simulator(self.site, self.configuration.get(SimulatorSettings))

    def begin(self) -> int:
        now_ns = self.now_ns()
        # On a whole second, the tracker's once-a-second work falls as it does in `mlat demo`.
        self._reached_ns = START_NS if self.drives_clock else now_ns - now_ns % -NANOSECONDS
        self._seconds = (self._unused or self._new_simulator()).seconds(self._reached_ns)
        self._unused = None
        if self._tug:
            self._tug.clear()
        self.get_logger().info(f"simulating {self.site.name}")
        return START_NS if self.drives_clock else now_ns

    def more(self) -> tuple[Transmissions, Rows, int] | None:
        second = next(self._seconds, None)
        self._reached_ns += NANOSECONDS
        if second is None:
            return None
        if not self._tug:
            return second.transmissions, second.truth, self._reached_ns
        self.detections = np.concatenate([self.detections, self._tug.add(second)])
        details = second.transmissions.details
        details["emitter_category"] = _AIRLINER
        return second.transmissions._replace(details=details), second.truth, self._reached_ns

    def publish_more(self, until_ns: int) -> None:
        if self._tug:
            self._tug.publish(until_ns)


def main() -> int:
    return run(SimulatorNode)
