"""Running for months: full disks, closed logs, rotation and restarts."""

import contextlib
import errno
import gzip
import io
import os
import resource
import shlex
import socket
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from test_live import servers, until

from helpers import ROOT, SECOND
from mlat_ros import InputError, Tracker, read_recording, read_tracks, write_site
from mlat_ros.base.values import parse_endpoint
from mlat_ros.cli import live
from mlat_ros.cli.main import build_parser, main
from mlat_ros.files.recordings import Recording
from mlat_ros.formats import beast
from mlat_ros.receivers.live import LiveReceivers
from mlat_ros.receivers.recorder import Recorder, check_recording
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.simulation.receivers import SimulatedReceivers
from mlat_ros.storage import growing, rotation
from mlat_ros.storage.growing import Losses, appending
from mlat_ros.storage.output import check_outputs
from receiver_helpers import (
    free_addresses,
    joined,
    on_free_ports,
    region,
    saved,
    split,
    streams,
    traffic,
)

JUNE_NS = 1_780_272_000 * SECOND  # 2026-06-01.


@contextlib.contextmanager
def room_for(size):
    """No file of this process can grow beyond this."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with mock.patch.object(sys, "dont_write_bytecode", True):  # It would be left cut short.
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def clock(monkeypatch):
    """The seconds since `JUNE_NS` by which files are named."""

    class Clock:
        seconds, gmtime, strftime, strptime = 0, time.gmtime, time.strftime, time.strptime

        @classmethod
        def time(cls):
            return JUNE_NS / SECOND + cls.seconds

    monkeypatch.setattr(rotation, "time", Clock)
    return Clock


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "descriptor"])
def test_a_full_disk_costs_whole_pieces_and_writing_resumes(tmp_path, caplog, name):
    path, losses = tmp_path / name, Losses()
    caplog.set_level("INFO", "mlat_ros")
    with path.open("wb") as file:
        target = file.fileno() if name == "descriptor" else path
        with appending(target, "lines", losses, b"head\n") as write:
            write(b"one\n")
            with room_for(path.stat().st_size + 3):
                write(b"two\nthree\n"), write(b"four\n")
            write(b"five\n")
    content = path.read_bytes()
    assert (gzip.decompress(content) if "gz" in name else content) == b"head\none\nfive\n"
    assert [text.split(": ", 1)[1] for text in caplog.messages] == [
        "cannot be written: file too large",
        "is being written again",
    ]
    with pytest.raises(InputError, match=rf"could not write 3 lines of .*{name}.* \(file too"):
        losses.check()


def test_half_a_piece_that_could_not_be_cut_off_at_once_goes_before_the_next(tmp_path, monkeypatch):
    class Stuck(io.FileIO):
        def truncate(self, _size):
            raise OSError(errno.ENOSPC, "No space left on device")

    with appending(path := tmp_path / "a.ast", "blocks", Losses()) as write:
        write(b"one")
        with monkeypatch.context() as patch, room_for(5):
            patch.setattr(growing.io, "FileIO", Stuck)
            write(b"two")
        write(b"three")
    assert path.read_bytes() == b"onethree"


def test_a_run_may_begin_on_a_full_disk_but_not_with_a_wrong_path(tmp_path, monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    check_outputs([path := tmp_path / "t.csv"], may_be_full=True)
    with pytest.raises(InputError, match="No space"):
        check_outputs([path])
    with contextlib.ExitStack() as stack:
        with room_for(2):
            write = stack.enter_context(appending(path, "lines", Losses(), b"head\n"))
        write(b"one\n")
        assert path.read_bytes() == b"head\none\n"
        with pytest.raises(InputError, match=r"t\.csv/a: cannot be written"):
            stack.enter_context(appending(path / "a", "lines", Losses()))


def test_a_file_that_is_deleted_to_make_room_begins_anew(tmp_path):
    with appending(path := tmp_path / "t.csv", "lines", Losses(), b"head\n") as write:
        write(b"one\n"), path.unlink(), write(b"two\n")
    assert path.read_bytes() == b"head\ntwo\n"


def test_a_pipe_that_is_not_read_holds_nothing_up(monkeypatch):
    monkeypatch.setattr(growing, "PATIENCE", 0)
    (reading, writing), losses, piece = os.pipe(), Losses(), bytes(growing.MOST_QUEUED // 4)
    with open(reading, "rb"), open(writing, "wb"):
        with appending(writing, "blocks", losses) as write:
            for _ in range(10):
                write(piece)
            assert losses.counts.total() == 6
        assert losses.counts == {f"blocks of descriptor {writing} (it is not being read)": 10}
        assert os.write(writing, piece) == len(piece), "the last message must not wait either"


def test_a_stalled_piece_never_goes_to_the_next_file_with_its_descriptor(monkeypatch, tmp_path):
    monkeypatch.setattr(growing, "PATIENCE", 0)
    (reading, writing), piece = os.pipe(), bytes(1 << 20)
    os.set_blocking(writing, False)
    with open(reading, "rb") as pipe, open(writing, "wb"), open(tmp_path / "next", "wb") as file:
        with appending(writing, "blocks", Losses()) as write:
            write(piece)
            pipe.peek()
        os.dup2(file.fileno(), writing)
        assert (len(pipe.read()), (tmp_path / "next").stat().st_size) == (len(piece), 0)


@pytest.mark.parametrize("blocks", [True, False])
def test_a_pipe_that_is_read_gets_everything_in_order(blocks):
    (reading, writing), losses = os.pipe(), Losses()
    os.set_blocking(writing, blocks)
    pieces = [bytes([number]) * 100_000 for number in range(5)]
    with (
        open(reading, "rb") as pipe,
        open(writing, "wb"),
        appending(writing, "bytes", losses, b"head") as write,
    ):
        for piece in pieces:
            write(piece)
        assert pipe.read(500_004) == b"head" + b"".join(pieces)
    assert not losses.counts


@pytest.mark.parametrize(
    ("period", "contents"),
    [
        ("hour", {"01T00-59-58": b"ab", "01T01-00-01": b"c", "02T00-00-00": b"d"}),
        ("day", {"01T00-59-58": b"abc", "02T00-00-00": b"d"}),
    ],
)
def test_each_period_has_a_file_with_a_header_and_none_is_left_empty(
    tmp_path, clock, period, contents
):
    clock.seconds, part = 3598, rotation.rotating(path := tmp_path / "a.b.csv.gz", period)
    with appending(path, "bytes", Losses(), b"#", part) as write:
        for clock.seconds, piece in ((3598, b"a"), (3599, b"b"), (3601, b"c"), (86_400, b"d")):
            write(piece)
        clock.seconds *= 2
        with room_for(1):
            write(b"e")
    assert {own.name: gzip.decompress(own.read_bytes()) for own in tmp_path.iterdir()} == {
        f"a.b-2026-06-{stamp}Z.csv.gz": b"#" + content for stamp, content in contents.items()
    }


def test_neither_a_rotation_nor_a_loss_splits_a_frame(tmp_path, clock):
    site = on_free_ports(region())
    frames = split(streams(site, seconds=2)[0])[:30]
    first, lost, last = (joined(frames[n : n + 10]) for n in (0, 10, 20))
    settings = ReceiverSettings(record=str(tmp_path), rotate="hour")
    with contextlib.ExitStack() as stack:
        server, source = servers(stack, site)[0], stack.enter_context(LiveReceivers(site, settings))
        peer, stream = (
            stack.enter_context(server.accept()[0]),
            source.correlator.receivers[0].stream,
        )

        def send(data, count):
            peer.sendall(data)
            until(lambda: source.poll() and stream.frames == count)

        send(first + lost[:5], 10)
        with room_for(len(first) + 9):
            send(lost[5:] + last[:5], 20)
        clock.seconds = 3600
        send(last[5:], 30)
    assert [path.read_bytes() for path in sorted(tmp_path.glob("*/*"))] == [first, last]
    assert source.losses.counts.total() == len(lost)


def test_a_long_loss_ends_a_part_since_streams_do_not_tell_the_day(tmp_path, clock):
    settings = ReceiverSettings(record=str(tmp_path), rotate="day")
    with Recorder(region(), settings, Losses()) as recorder:
        for clock.seconds in (0, 50, 100):
            recorder.write(0, b"a", 0)
        with room_for(0):
            for clock.seconds in range(150, 1000, 50):
                recorder.write(0, b"b", 0)
        recorder.write(0, b"c", 0)
    assert {own.name: (own / "S0.beast").read_bytes() for own in tmp_path.iterdir()} == {
        "2026-06-01T00-00-00Z": b"aaa",
        "2026-06-01T00-15-50Z": b"c",
    }


def test_heartbeats_do_not_hide_a_gap_after_which_a_new_part_must_give_the_time(
    tmp_path, clock, monkeypatch
):
    site, chunks = region("12mhz"), []
    frames, heartbeat = streams(site, seconds=6), joined([(beast.MODE_AC, 0, bytes(2))])
    link = mock.Mock(take=lambda: (chunks.pop(0), False))
    monkeypatch.setattr("mlat_ros.receivers.live.Connection", lambda *_: link)
    with LiveReceivers(site, ReceiverSettings(record=str(tmp_path), rotate="hour")) as source:
        for clock.seconds in range(0, 301, 30):
            chunks += frames if clock.seconds == 300 else [heartbeat] * len(frames)
            source.poll()
    assert sorted(own.name[11:] for own in tmp_path.iterdir()) == ["00-00-00Z", "00-05-00Z"]
    assert 300 < (read_recording(tmp_path, site).time_ns[-1] - JUNE_NS) / SECOND < 307


def in_parts(folder, site, parts):
    """`parts` holds streams by the time of day at which they begin, and the day of June."""
    folder.mkdir(exist_ok=True)
    for stamp, contents in parts.items():
        saved(folder / f"2026-06-{stamp}Z", site, contents)
    return folder


@pytest.mark.parametrize("clocks", ["gps", "12mhz"])
def test_a_rotated_recording_reads_as_if_it_were_whole(tmp_path, clocks):
    site = region(clocks)
    whole = streams(site, seconds=20, start_ns=3590 * SECOND)
    frames = list(map(split, whole))
    cuts = [len(own) // 2 + 2 * n for n, own in enumerate(frames)]  # Their links differ in lag.
    early = [joined(own[:cut]) for own, cut in zip(frames, cuts, strict=True)]
    late = [own[len(begun) :] for own, begun in zip(whole, early, strict=True)]
    raw = in_parts(tmp_path / "raw", site, {"01T00-59-50": early, "01T01-00-00": late})
    expected = read_recording(saved(tmp_path / "whole", site, whole), site)
    for given in (raw, raw / "2026*", sorted(raw.iterdir(), reverse=True)):
        batch = read_recording(given, site)
        assert np.array_equal(batch.tdoa, expected.tdoa)
        assert np.abs(batch.time_ns - expected.time_ns - JUNE_NS).max() < SECOND / 100
    assert read_recording(raw / "2026-06-01T01-00-00Z", site).size > expected.size / 4
    first = next(Recording(raw, site, date="2026-06-03").pieces()).transmissions
    assert (first.time_ns[0] - JUNE_NS) // (86_400 * SECOND) == 2


@pytest.mark.parametrize("clocks", ["gps", "12mhz"])
def test_a_recording_goes_on_after_a_stop_of_most_of_a_day(mlat, tmp_path, clocks):
    site, later = region(clocks), (86_400 + 600) * SECOND
    runs = [traffic(site, 12, start_ns) for start_ns in (7200 * SECOND, later)]
    before, after = (SimulatedReceivers(site, n).streams(run[0]) for n, run in enumerate(runs))
    parts = {"01T02-00-00": before, "01T03-00-00": [b""] * 5, "02T00-10-00": after}
    raw = in_parts(tmp_path / "raw", site, parts)
    for path in sorted((raw / "2026-06-01T03-00-00Z").iterdir())[1:]:  # The disk was full.
        path.unlink()
    write_site(tmp_path / "site.yaml", site)
    mlat("track", raw, "--site", tmp_path / "site.yaml", "--output", tmp_path / "t.csv")
    times_ns = read_tracks(tmp_path / "t.csv")["time_ns"] - JUNE_NS
    for _, truth in runs:
        assert (np.abs(times_ns - truth["time_ns"][0]) < 13 * SECOND).sum() > len(truth) / 2


def test_after_a_short_stop_in_which_counters_restart_the_folder_gives_the_time(tmp_path):
    site = region("12mhz")
    before, after = (streams(site, seconds=8, start_ns=own * SECOND) for own in (9000, 10))
    raw = in_parts(tmp_path, site, {"01T02-30-00": before, "01T02-30-48": after})
    last = (read_recording(raw, site).time_ns[-1] - JUNE_NS) / SECOND
    assert last == pytest.approx(9000 + 48 + 8, abs=0.5)


def test_a_recording_that_would_hide_a_rotated_one_is_refused(tmp_path):
    in_parts(tmp_path, site := region(), {"01T02-00-00": [b""] * 5})
    check_recording(site, ReceiverSettings(record=str(tmp_path), rotate="day"))
    with pytest.raises(InputError, match="holds a rotated recording"):
        check_recording(site, ReceiverSettings(record=str(tmp_path)))


def test_parts_with_no_frame_are_refused_with_the_cause(tmp_path):
    raw = in_parts(tmp_path, region(), {"01T02-00-00": [b"SSH-2.0\r\n" * 20] * 5})
    with pytest.raises(InputError, match=r"T02-00-00Z: no stream .* neither Beast nor AVR"):
        read_recording(raw, region())


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Gives a function that runs `mlat live` until all of a short recording has come."""
    site = on_free_ports(region())
    contents = streams(site, seconds=6)
    write_site(tmp_path / "site.yaml", site)
    Tracker(site)  # It may compile, and must not find the disk full.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(live, "PERIOD", 0.01)
    monkeypatch.setattr(live, "_LOG_SECONDS", 0)

    def run(*words):
        stopped, poll = [], LiveReceivers.poll

        def counting(self, everything):
            piece = poll(self, everything)
            frames = sum(own.stream.frames for own in self.correlator.receivers)
            stopped.extend([1] * (frames == sum(len(split(own)) for own in contents)))
            return piece

        def feed(listening):
            for server, content in zip(listening, contents, strict=True):
                with server.accept()[0] as peer:
                    peer.sendall(content)
                server.close()

        with contextlib.ExitStack() as stack, monkeypatch.context() as patch:
            threading.Thread(target=feed, args=[servers(stack, site)], daemon=True).start()
            patch.setattr(LiveReceivers, "poll", counting)
            patch.setattr(live, "noting_stops", lambda: contextlib.nullcontext(stopped))
            return main(["live", "--site", "site.yaml", "--duration", "90", *words])

    return run


def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return open(writing, "w")


@contextlib.contextmanager
def display():
    """Give the flags for a display, and then the datagrams that it got."""
    (address,), got = free_addresses(1, socket.SOCK_DGRAM), []
    with socket.socket(type=socket.SOCK_DGRAM) as ear:
        ear.bind(parse_endpoint(address))
        yield ["--asterix-udp", address], got
        with contextlib.suppress(BlockingIOError):
            while True:
                got.append(ear.recv(2000, socket.MSG_DONTWAIT))


def test_the_display_is_fed_though_every_file_is_full_and_the_run_then_fails(served, capsys):
    files = ["--record", "raw", "--output", "t.csv", "--asterix", "/dev/full"]
    with display() as (flags, got), room_for(1000):
        assert served(*files, *flags) == 1
    assert sum(block[0] == 20 for block in got) >= 5
    table, log = capsys.readouterr()
    for what in ("bytes of raw/S0.beast", "lines of t.csv", "blocks of /dev/full (no space"):
        assert what in log.splitlines()[-1]
    assert "could not write" in table
    assert Path("t.csv").read_text().endswith("\n")


@pytest.mark.parametrize("name", ["stdout", "stderr"])
@pytest.mark.parametrize(
    "broken", [closed_pipe, partial(open, "/dev/full", "w")], ids=["pipe", "full"]
)
def test_the_display_is_fed_though_the_log_is_closed_or_full(served, monkeypatch, name, broken):
    monkeypatch.setattr(live.logging.getLogger(), "handlers", [])  # So that `main` sets its own.
    with display() as (flags, got), broken() as stream, monkeypatch.context() as patch:
        patch.setattr(sys, name, stream)
        assert served(*flags) == 1
    assert sum(block[0] == 20 for block in got) >= 5


def test_a_log_that_was_closed_before_the_start_is_no_loss(served, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None), patch.setattr(sys, "stderr", None)
        assert served() == 0


def test_a_closed_pipe_ends_a_run_that_has_no_other_output(tmp_path, monkeypatch):
    write_site(tmp_path / "site.yaml", on_free_ports(region()))
    with closed_pipe() as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setitem(growing.STANDARD_NAMES, stream.fileno(), "standard output")
        assert main(["live", "--site", str(tmp_path / "site.yaml"), "--duration", "90"]) == 141


@pytest.mark.parametrize("flags", ["--output -", "--asterix -", "--output /dev/stdout"])
def test_a_closed_pipe_ends_a_run_however_its_only_output_is_sent_there(tmp_path, flags):
    write_site(site := tmp_path / "site.yaml", on_free_ports(region()))
    kept = os.dup(1)
    try:
        with closed_pipe() as pipe:
            os.dup2(pipe.fileno(), 1)
        with open(1, "w", closefd=False) as stream, contextlib.redirect_stdout(stream):
            status = main(["live", "--site", str(site), "--duration", "20", *flags.split()])
    finally:
        os.dup2(kept, 1), os.close(kept)
    assert status == 141


def test_the_example_service_restarts_and_its_files_are_read(served, mlat, clock):
    unit = (ROOT / "examples/mlat-live.service").read_text().replace("\\\n", "")
    words = shlex.split(unit.split("ExecStart=")[1].splitlines()[0])
    assert build_parser().parse_args(words[1:]).function == "live"
    for clock.seconds in (1000, 86_400 + 1000):
        assert served(*words[4:-1], *free_addresses(1), "--asterix", "out.ast") == 0
    stamps = "2026-06-01T00-16-40Z", "2026-06-02T00-16-40Z"
    for name in ("raw/{}/S0.beast", "tracks/tracks-{}.csv.gz", "out-{}.ast"):
        assert all(Path(name.format(stamp)).stat().st_size for stamp in stamps)
    assert "Report" in mlat("evaluate", "tracks/tracks-*", "--output", "report")
    mlat("track", "raw", "--site", "site.yaml", "--output", "again.csv")
    live_rows = sum(len(read_tracks(f"tracks/tracks-{stamp}.csv.gz")) for stamp in stamps)
    assert len(read_tracks("again.csv")) == live_rows > 300
