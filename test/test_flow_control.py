"""A replay gives the command's tracks whatever stalls, and whatever is lost shows.

Where the order of messages matters, the probe is the source, and sends them in the worst order.
"""

import json
import re
import signal
from collections import Counter

import numpy as np
import psutil
import pytest

from helpers import AIRPORT, hear, merged, straight, track
from ros_helpers import PATIENCE, TrackerProbe, metrics, msg, same_tracks

# isort: split
import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.duration import Duration
from rclpy.parameter import Parameter

from mlat_ros import read_tracks
from mlat_ros.base.data import AirGround
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.nodes.conversions.details import publish_reply_details
from mlat_ros.nodes.conversions.messages import header, to_stamp
from mlat_ros.nodes.topics.losses import LossCounter
from mlat_ros.nodes.topics.replies import reply_array
from mlat_ros.simulation.simulator import START_NS

FLIGHT = hear(AIRPORT, straight(np.arange(40) / 2, (-600, 0, 900), (70, 0, 0)))._replace(
    pressure_altitude=np.full(40, 950.0)
)
STATED = FLIGHT._replace(details=FLIGHT.details)
STATED.details["air_ground"] = AirGround.AIRBORNE
PACED = {"use_sim_time": True}


class InputFile:
    """Announces, as replay would, so many transmissions of `FLIGHT` and as many replies."""

    def __init__(self, graph, details=True):
        self.graph, self.sequence, self.count = graph, 0, 0
        self.replies = graph.publisher(msg.ReplyArray, "/replies")
        self.details = details and graph.publisher(msg.SourceDetails, "/progress/details", 10)
        self.sent = graph.publisher(msg.SourceProgress, "/progress/sent", 10)
        self.answers = graph.listen(msg.NodeProgress, "/progress/taken")
        self.consumers, self.topics = ["tracker"], ["/tdoa", "/replies"]

    def _repeat(self):
        last = to_stamp(FLIGHT.time_ns[self.count - 1] if self.count else 0)
        progress = msg.SourceProgress(topic="/tdoa", waits=True, sequence=self.sequence, last=last)
        progress.transmissions, progress.header.stamp = self.count, last
        self.sent.publish(progress)
        if self.details:
            details = msg.SourceDetails(progress=progress, consumers=self.consumers)
            details.starting, details.topics = (
                not self.count,
                [
                    msg.TopicProgress(topic=topic, count=self.count, last=last)
                    for topic in self.topics
                ],
            )
            self.details.publish(details)

    def announce(self, count):
        self.sequence, self.count = self.sequence + 1, count

    def until(self, condition):
        """Return the next answer that meets a condition."""
        del self.answers[:]
        return self.graph.until(lambda: next(filter(condition, self.answers), None), self._repeat)

    def answer(self):
        return self.until(lambda own: own.sequence == self.sequence)


def losses(graph):
    return json.loads((graph.folder / "out/metrics.json").read_text())["losses"]


def speed_up(graph, speed):
    faster = Parameter("speed", value=speed).to_parameter_msg()
    graph.call(SetParameters, "/replay/set_parameters", parameters=[faster])


def started(graph, details=True):
    graph.start("tracker", **PACED)
    probe, source = TrackerProbe(graph), InputFile(graph, details)
    source.announce(0)
    source.answer()
    return probe, source


def test_a_tracker_holds_transmissions_until_their_replies_have_come(graph):
    probe, source = started(graph)
    details = graph.publisher(msg.ReplyDetailsArray, "/replies/details")
    source.topics.append("/replies/details")
    probe.send(FLIGHT)
    source.announce(40)
    source.until(lambda own: own.received == 40)
    assert (source.until(bool).sequence, source.until(bool).reports) == (1, 0)
    source.replies.publish(reply_array(FLIGHT, "airport"))
    assert source.until(bool).sequence == 1
    publish_reply_details(details, STATED, "airport")
    assert source.answer().dropped == 0
    expected = track(AIRPORT, STATED)
    assert np.array_equal(probe.measured(len(expected))["position"], expected["position"])


def test_transmissions_whose_replies_never_come_count_as_lost(graph):
    probe, source = started(graph)
    probe.send(FLIGHT)
    source.replies.publish(reply_array(FLIGHT.between(5, 40), "airport"))
    source.announce(40)
    assert source.answer().dropped == 40


def test_a_source_that_gives_no_details_still_paces_the_tracker(graph):
    probe, source = started(graph, details=False)
    probe.send(FLIGHT)
    source.announce(40)
    expected = track(AIRPORT, FLIGHT._replace(pressure_altitude=None))
    assert source.answer().reports == len(expected)


def test_on_a_live_feed_altitudes_that_come_too_late_are_counted(graph):
    graph.start("tracker")
    replies, probe = graph.publisher(msg.ReplyArray, "/replies"), TrackerProbe(graph)
    details = graph.publisher(msg.ReplyDetailsArray, "/replies/details")
    publish_reply_details(details, STATED.between(0, 20), "airport")
    assert details.wait_for_all_acked(Duration(seconds=PATIENCE))
    probe.send(FLIGHT.between(0, 30))
    graph.until(lambda: probe.arrays and probe.reports()["time_ns"][-1] >= FLIGHT.time_ns[29])
    replies.publish(reply_array(FLIGHT, "airport"))
    graph.until(lambda: probe.count("late_replies"))
    assert probe.count("late_replies") == 30
    publish_reply_details(details, STATED, "airport")  # The first 20 were tracked with theirs.
    graph.until(lambda: probe.count("late_replies") > 30)
    assert probe.count("late_replies") == 40


@pytest.mark.parametrize("sent_already", [0, 10])
def test_the_evaluator_answers_a_source_only_once_it_hears_the_tracker(graph, sent_already):
    graph.start("evaluator", output="out", **PACED)
    source = InputFile(graph)
    source.consumers = ["evaluator", "tracker"]
    source.announce(sent_already)
    assert [source.until(bool).sequence for _ in range(2)] == [0, 0]
    graph.start("tracker", **PACED)
    source.until(lambda own: (own.node, own.sequence) == ("evaluator", 1))


def test_a_source_sends_nothing_until_each_expected_consumer_has_answered(graph, recorded):
    details = graph.listen(msg.SourceDetails, "/progress/details", wait=False)
    arrays = graph.listen(msg.TdoaArray, "/tdoa", wait=False)
    publisher = graph.node.create_publisher(msg.NodeProgress, "/progress/taken", 10)
    graph.start("replay", **recorded, wait_for="probe")
    graph.until(lambda: sum("probe" in own.consumers for own in details) > 20)
    assert (details[-1].starting, arrays) == (True, [])
    answer = msg.NodeProgress(node="probe", sequence=details[-1].progress.sequence)
    graph.until(lambda: arrays, lambda: publisher.publish(answer))


def test_a_recorder_that_hears_every_topic_and_answers_nothing_may_be_waited_for(graph, recorded):
    graph.listen(msg.SourceDetails, "/progress/details", wait=False)
    arrays = graph.listen(msg.TdoaArray, "/tdoa", wait=False)
    graph.start("replay", **recorded, wait_for="probe")
    graph.until(lambda: arrays)
    assert arrays[0].transmissions[0].stamp.sec == to_stamp(START_NS).sec


def test_the_unannounced_end_of_one_pass_does_not_leak_into_the_next(graph):
    probe, source = started(graph, details=False)
    for number in (1, 2):
        probe.send(FLIGHT)
        source.announce(30)
        source.until(lambda own, n=number: (own.sequence, own.received) == (2, 40 * n))
        source.sequence = 0
        source.announce(0)
        source.answer()
    expected = track(AIRPORT, FLIGHT._replace(pressure_altitude=None))["position"]
    assert np.array_equal(probe.measured(2 * len(expected))["position"], [*expected, *expected])


def test_a_second_and_shorter_run_is_the_one_that_is_scored(graph, mlat):
    mlat("demo", "--duration", 8, "--output", graph.folder / "demo")
    graph.start("tracker", **PACED)
    evaluator = graph.start("evaluator", output="out", **PACED)
    for duration in (12, 8):
        own = {"duration": duration, "speed": 20, "wait_for": "[tracker,evaluator]"}
        graph.start("station_simulator", **own, **PACED).wait()
    evaluator.interrupt()
    found, expected = (read_tracks(graph.folder / name / "tracks.csv") for name in ("out", "demo"))
    assert np.array_equal(found["position"], expected["position"])
    assert losses(graph) == {}


@pytest.mark.parametrize("stalled", ["tracker", "evaluator"])
def test_replay_waits_for_a_node_that_stalls(graph, recorded, stalled):
    nodes = {
        "tracker": graph.start("tracker", max_lag=0.05, **PACED),
        "evaluator": graph.start("evaluator", output="out", **PACED),
    }
    sent = graph.listen(msg.SourceProgress, "/progress/sent", 10, wait=False)
    replay = graph.start("replay", **recorded, speed=0.2, wait_for="[tracker,evaluator]", **PACED)
    graph.until(lambda: sent and sent[-1].transmissions)
    nodes[stalled].popen.send_signal(signal.SIGSTOP)
    speed_up(graph, 10.0)
    graph.until(lambda: len(sent) > 20 and sent[-20].transmissions == sent[-1].transmissions)
    assert not sent[-1].ended
    nodes[stalled].popen.send_signal(signal.SIGCONT)
    replay.wait()
    nodes["evaluator"].interrupt()
    assert same_tracks(graph.folder)
    assert losses(graph) == {}


def test_replay_of_sparse_transmissions_gives_the_commands_tracks(graph, mlat):
    seconds = np.array([0, 0.5, 1, 6, 11, 11.5, 19, 24, 24.5, 31, 131, 131.5, 132])
    batch = merged(hear(AIRPORT, straight(seconds)), hear(AIRPORT, straight([15], address=7)))
    write_arrivals(path := graph.folder / "arrivals.csv", [batch], AIRPORT)
    mlat("track", path, "--output", graph.folder / "expected.csv")
    graph.start("tracker")  # On the real clock, by which every gap is a jump.
    evaluator = graph.start("evaluator", output="out")
    graph.start("replay", recording=path, speed=100, wait_for="[tracker,evaluator]").wait()
    evaluator.interrupt()
    assert same_tracks(graph.folder)


@pytest.mark.parametrize(("late", "lost"), [("tracker", "transmissions"), ("evaluator", "reports")])
def test_what_a_late_node_misses_shows_in_the_results_and_fails_the_run(
    graph, recorded, late, lost
):
    (early,) = {"tracker", "evaluator"} - {late}
    own = {"tracker": PACED, "evaluator": {"output": "out", **PACED}}
    nodes = {early: graph.start(early, **own[early])}
    replay = graph.start("replay", **recorded, speed=0.2, wait_for=early, **PACED)
    details = graph.listen(msg.SourceDetails, "/progress/details", 10)
    graph.until(lambda: details and details[-1].progress.transmissions > 5)
    nodes[late] = graph.start(late, **own[late])
    graph.until(lambda: late in details[-1].consumers)
    speed_up(graph, 20.0)
    replay.wait()
    nodes["evaluator"].popen.send_signal(signal.SIGINT)
    assert "data was lost" in nodes["evaluator"].wait(status=1)
    count, everything = losses(graph)["m_ekf"][lost], read_tracks(graph.folder / "expected.csv")
    assert f"{count} {lost}" in (graph.folder / "out/report.html").read_text()
    assert 0 < count < len(everything)
    if late == "evaluator":
        assert count + metrics(graph.folder / "out")["m_ekf"]["reports"] == len(everything)


def test_a_looping_replay_scores_its_last_complete_pass(graph, recorded):
    tracker = graph.start("tracker", **PACED)
    evaluator = graph.start("evaluator", output="out", **PACED)
    graph.start("replay", **recorded, speed=20, loop=True, wait_for="[tracker,evaluator]", **PACED)
    arrays = graph.listen(msg.TdoaArray, "/tdoa")
    graph.until(lambda: evaluator.output.count("afresh") >= 2)
    del arrays[:]
    graph.until(lambda: arrays)
    tracker.interrupt()
    evaluator.interrupt()
    found, expected = (read_tracks(graph.folder / n) for n in ("out/tracks.csv", "expected.csv"))
    for name in ("time_ns", "position", "state"):
        assert np.array_equal(found[name], expected[name])
    assert (found["track_id"].min() > expected["track_id"].max(), losses(graph)) == (True, {})


def announced(transmissions, sequence, consumers=("tracker",)):
    progress = msg.SourceProgress(header=header(0, ""), transmissions=transmissions)
    progress.sequence = sequence
    return msg.SourceDetails(progress=progress, consumers=consumers)


def progress(**counts):
    return msg.NodeProgress(node="tracker", **counts)


def test_reports_from_before_the_evaluator_are_a_loss_unless_the_feed_is_live():
    counter = LossCounter()
    counter.note(progress(offered=50, received=50, reports=48, sequence=9))
    assert counter.lost(None) == {}
    assert counter.lost(announced(50, 9)) == {"reports": 48}


def test_what_a_tracker_did_before_the_source_started_neither_is_nor_hides_a_loss():
    counter = LossCounter()
    counter.note(progress(received=500, reports=480))
    counter.begin_pass(0, Counter())
    counter.set_baseline(announced(0, 1))
    counter.counted += 40
    counter.note(progress(offered=50, received=547, reports=521, sequence=9))
    assert counter.lost(announced(50, 9)) == {"transmissions": 3, "reports": 1}


def test_a_tracker_that_dies_before_a_sources_first_data_has_lost_it_all():
    counter = LossCounter()
    counter.note(progress(sequence=1))
    counter.set_baseline(announced(0, 1))
    assert counter.lost(announced(300, 9, consumers=[])) == {"transmissions": 300}
    counter.note(progress(offered=300, received=300, sequence=9))
    counter.begin_pass(0, Counter())
    assert counter.lost(announced(200, 9, consumers=[])) == {"transmissions": 200}


def test_a_tracker_that_leaves_just_before_the_end_has_lost_the_rest():
    counter = LossCounter(counted=40)
    counter.note(progress(offered=40, received=40, reports=40, sequence=8))
    assert counter.lost(announced(50, 9)) == {}
    assert counter.lost(announced(50, 9, consumers=[])) == {"transmissions": 10}


@pytest.mark.parametrize("has_own_profile", [False, True])
def test_a_node_listens_on_no_shared_memory_port_unless_the_user_chooses_so(
    graph, monkeypatch, has_own_profile
):
    if "fastrtps" not in rclpy.get_rmw_implementation_identifier():
        pytest.skip("only Fast DDS has such ports")
    for name in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
        monkeypatch.delenv(name, raising=False)
        if has_own_profile:
            (graph.folder / "own.xml").write_text("<profiles/>")
            monkeypatch.setenv(name, "own.xml")
    node = psutil.Process(graph.start("visualizer").popen.pid)
    graph.until(lambda: graph.node.count_publishers("/markers/site"))
    # A listener holds the exclusive lock of its port.
    assert any(re.search(r"_port\d+_el$", own.path) for own in node.open_files()) == has_own_profile
