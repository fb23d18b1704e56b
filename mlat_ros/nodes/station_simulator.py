"""The `station_simulator` node."""

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.nodes.source import SourceNode
from mlat_ros.nodes.support.process import run
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.simulator import START_NS, Simulator


class SimulatorNode(SourceNode):
    def __init__(self, arguments: list[str]) -> None:
        super().__init__("station_simulator", arguments)
        self._unused: Simulator | None = self._new_simulator()  # Bad settings fail at the start.

    def _new_simulator(self) -> Simulator:
        return Simulator(self.site, self.configuration.get(SimulatorSettings))

    def begin(self) -> int:
        now_ns = self.now_ns()
        # On a whole second, the tracker's once-a-second work falls as it does in `mlat demo`.
        self._reached_ns = START_NS if self.drives_clock else now_ns - now_ns % -NANOSECONDS
        self._seconds = (self._unused or self._new_simulator()).seconds(self._reached_ns)
        self._unused = None
        self.get_logger().info(f"simulating {self.site.name}")
        return START_NS if self.drives_clock else now_ns

    def more(self) -> tuple[Transmissions, Rows, int] | None:
        second = next(self._seconds, None)
        self._reached_ns += NANOSECONDS
        return None if second is None else (second.transmissions, second.truth, self._reached_ns)


def main() -> int:
    return run(SimulatorNode)
