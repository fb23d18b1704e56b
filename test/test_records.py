"""Records, and that mypy sees their fields throughout the core."""

import numpy as np
import pytest

from helpers import ROOT
from mlat_ros.base.records import Record, blanks, integer, real, reals
from mlat_ros.tracking import smoother
from mlat_ros.tracking.problems import PROBLEMS, Counts

CORE = ("estimation", "calibration", "tracking")
SLIPS = """
from mlat_ros.estimation.records import Arrival, Arrivals
def slips(arrivals: Arrivals) -> None:
    arrivals[0].wieght = 1.0
    arrivals[Arrival.wieght]
    arrivals["weight"]
    arrivals[0].station = 0.5
    for arrival in arrivals[1:]:
        print(arrival.wieght)
"""


class Point(Record):
    x = y = real()


class Marked(Point):
    count = integer()
    covariance = reals(2, 2)


def test_fields_read_as_attributes_and_as_columns():
    rows = blanks(Marked, 2)
    rows[1].y, rows[1].count, rows[0].covariance[1, 0] = 2.5, 3, 7
    assert rows.dtype.names == ("x", "y", "count", "covariance")
    assert (rows[Marked.y].tolist(), rows[Marked.count].tolist()) == ([0, 2.5], [0, 3])
    assert np.array_equal(rows[Marked.covariance][0], [[0, 0], [7, 0]])


def test_every_count_of_skipped_input_is_worded():
    assert Counts.dtype.names == tuple(PROBLEMS)


def fields_of(kind):
    return set(kind.dtype.names).union(*map(fields_of, kind.__subclasses__()))


def test_mypy_would_catch_a_misspelt_field_anywhere_in_the_core(monkeypatch):
    """An index of no known type makes a record `Any`, and mypy would say nothing of its fields."""
    build = pytest.importorskip("mypy.build")
    from mypy import main, nodes, types
    from mypy.server.subexpr import get_subexpressions

    monkeypatch.chdir(ROOT)
    sources, options = main.process_options([f"mlat_ros/{name}" for name in CORE])
    options.export_types, options.preserve_asts, options.incremental = True, True, False
    result = build.build([*sources, build.BuildSource(None, "slips", SLIPS)], options)
    assert [line.split(":")[1] for line in result.errors if ": error" in line] == list("45679")
    fields = fields_of(Record)
    assert fields > set(smoother.Explained.dtype.names)
    unchecked = [
        f"{source.module}:{own.line}: {own.name}"
        for source in sources
        for own in get_subexpressions(result.files[source.module])
        if isinstance(own, nodes.MemberExpr)
        and own.name in fields
        and isinstance(types.get_proper_type(result.types.get(own.expr)), types.AnyType)
    ]
    assert not unchecked
