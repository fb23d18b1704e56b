"""The `mlat` command, also as pip installs it."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from helpers import AIRPORT, ROOT, SECOND, simulated, track
from mlat_ros import read_tracks
from mlat_ros.cli import common


def test_simulate_track_and_evaluate_give_what_demo_gives(mlat, tmp_path):
    mlat("demo", "--duration", 20, "--output", tmp_path / "demo")
    mlat("simulate", "--duration", 20, "--output", tmp_path)
    mlat(
        "track",
        tmp_path / "arrivals.csv",
        "--site",
        tmp_path / "site.yaml",
        "--output",
        tmp_path / "tracks.csv",
    )
    assert (tmp_path / "tracks.csv").read_text() == (tmp_path / "demo/tracks.csv").read_text()
    mlat(
        "evaluate", tmp_path / "tracks.csv", "--truth", tmp_path / "truth.csv", "--output", tmp_path
    )
    demo, own = (
        json.loads((tmp_path / f / "metrics.json").read_text())["trackers"] for f in ("demo", ".")
    )
    assert own["tracks"]["rmse"] == pytest.approx(demo["m_ekf"]["rmse"], abs=1e-3)
    assert demo["m_ekf"]["p95"] < demo["ekf"]["p95"] / 5


def test_the_report_names_a_station_that_failed(mlat, tmp_path):
    (tmp_path / "p.yaml").write_text('faults: ["RX3 silent 5 20"]\nduration: 25')
    mlat("demo", "--params", tmp_path / "p.yaml", "--output", tmp_path)
    assert "RX3, from" in (html := (tmp_path / "report.html").read_text())
    assert "silent: adds to no track" in html


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("demo --site missing.yaml --output out", "missing.yaml: cannot be read"),
        ("demo --duration soon --output out", "--duration: 'soon' is not a finite number"),
        ("demo --output file.csv", "cannot write"),
        ("track file.csv --output file.csv", "would overwrite the input"),
        ("track file.csv --output out.csv", "file.csv: line 1: no header"),
        ("track bag.mcap --output out.csv", "not a readable rosbag2"),
        ("check --filter kalman", "--filter"),
    ],
)
def test_bad_input_gets_one_line_and_a_failing_status(
    mlat, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    for name in ("file.csv", "bag.mcap"):
        (tmp_path / name).write_text("precious")
    (line,) = mlat(*arguments.split(), status=1).splitlines()
    assert message in line
    assert (tmp_path / "file.csv").read_text() == "precious"


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_a_bag_gives_the_same_tracks(mlat, tmp_path, storage):
    store, batch = (
        get_typestore(Stores.ROS2_JAZZY),
        simulated(duration=5, flight=True).transmissions,
    )
    assert np.isfinite(batch.pressure_altitude).any()
    for name in ("Tdoa", "TdoaArray", "Reply", "ReplyArray"):
        store.register(
            get_types_from_msg((ROOT / f"msg/{name}.msg").read_text(), f"mlat_ros/msg/{name}")
        )
    kinds = {name.rsplit("/", 1)[1]: kind for name, kind in store.types.items()}
    with Writer(tmp_path / "bag", version=8, storage_plugin=storage) as writer:
        topic = writer.add_connection("/north/tdoa", "mlat_ros/msg/TdoaArray", typestore=store)
        said = writer.add_connection("/north/replies", "mlat_ros/msg/ReplyArray", typestore=store)
        for number, time_ns in enumerate(batch.time_ns.tolist()):
            one, stamp = batch.between(number, number + 1), kinds["Time"](*divmod(time_ns, SECOND))
            names = [AIRPORT.station_ids[index] for index in one.station]
            tdoa = kinds["Tdoa"](
                stamp, int(one.address[0]), names[0], names[1:], one.tdoa[1:], False, 0.0
            )
            array = kinds["TdoaArray"](kinds["Header"](stamp, ""), [tdoa])
            writer.write(topic, time_ns, store.serialize_cdr(array, topic.msgtype))
            if np.isfinite(altitude := float(one.pressure_altitude[0])):
                reply = kinds["Reply"](
                    stamp, tdoa.address, True, altitude, "", "", False, kinds["Point"](0, 0, 0), ""
                )
                array = kinds["ReplyArray"](array.header, [reply])
                writer.write(said, time_ns, store.serialize_cdr(array, said.msgtype))
    mlat("track", tmp_path / "bag", "--output", tmp_path / "tracks.csv")
    assert read_tracks(tmp_path / "tracks.csv")["position"] == pytest.approx(
        track(AIRPORT, batch)["position"], abs=1e-4
    )


def test_the_wheel_works_outside_the_checkout_and_without_numba(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "build", "install", "log", "output", "*.egg-info"),
    )
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target"]
    subprocess.run([*pip, installed, source], check=True, capture_output=True)
    shutil.rmtree(source)
    for absent in ("numba", "rclpy"):
        (installed / f"{absent}.py").write_text("raise ImportError")
    done = subprocess.run(
        [sys.executable, installed / "bin/mlat", "demo", "--duration", "4", "--output", "out"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Numba is not installed") == 1
    assert "Warning" not in done.stderr
    for name, file in (("m_ekf", "tracks.csv"), ("ekf", "tracks_ekf.csv")):
        compiled = track(AIRPORT, simulated(duration=4, flight=True).transmissions, filter=name)
        assert (
            np.abs(read_tracks(tmp_path / "out" / file)["position"] - compiled["position"]).max()
            < 1e-3
        )


def test_progress_in_a_log_is_whole_lines(monkeypatch, capsys):
    monkeypatch.setattr(common, "_LINE_SECONDS", 0.0)
    with common.progress_bar("tracking") as progress:
        progress(1, 4)
        progress(4, 4)
    assert capsys.readouterr().err == "tracking: 25%\ntracking: 100%\n"
