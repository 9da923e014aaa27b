import io
import sys
from types import SimpleNamespace

import dask
import numpy as np
import pytest

import sphpipe
from sphpipe import progress
from sphpipe.query import evaluator
from tests.oracle import random_coefficients

MODEL = sphpipe.Model.from_arrays(*random_coefficients(8, 0))
LAT = np.linspace(-90, 90, 400)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def all_calls_are_long(monkeypatch):
    def timer(delay, function, arguments):
        return SimpleNamespace(start=lambda: function(*arguments), cancel=list, join=list)

    monkeypatch.setattr(progress.threading, "Timer", timer)
    monkeypatch.setattr(evaluator, "_WORTH_A_BAR", 100)
    monkeypatch.setattr(evaluator, "BATCH", 100)


@pytest.fixture
def notebook(monkeypatch):
    """What a kernel would be sent."""
    shown = []
    handle = SimpleNamespace(update=lambda bundle, raw: shown.append(bundle["text/plain"]))
    monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(kernel=None))
    monkeypatch.setattr("IPython.display.display", lambda *_, **__: handle)
    return shown


@pytest.mark.parametrize("stored", [False, True])
def test_a_build_fills_its_bar_and_removes_it(all_calls_are_long, notebook, tmp_path, stored):
    sphpipe.build(MODEL, tmp_path / "a.zarr" if stored else None)
    assert notebook[-2:] == ["Building 100%", ""]


def test_a_bar_changes_neither_values_nor_the_number_of_a_bad_point(all_calls_are_long, notebook):
    field = sphpipe.build(MODEL)
    unwatched = [field.evaluate(lat=part, lon=7.0) for part in np.split(LAT, 8)]
    notebook.clear()
    np.testing.assert_array_equal(field.evaluate(lat=LAT, lon=7.0), np.concatenate(unwatched))
    assert notebook[1:] == [*(f"Evaluating {done}%" for done in (25, 50, 75, 100)), ""]
    with pytest.raises(sphpipe.SphpipeError, match="point 400"):
        field.evaluate(lat=[*LAT, 91], lon=7.0)
    assert notebook[-1] == ""


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_a_dask_task_shows_nothing(all_calls_are_long, notebook, scheduler):
    task = dask.delayed(lambda: sphpipe.build(MODEL).evaluate(lat=LAT, lon=7.0))
    task().compute(scheduler=scheduler)
    assert notebook == []


def test_a_call_that_ends_within_the_delay_shows_nothing(notebook, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 3600)
    sphpipe.build(MODEL)
    assert notebook == []


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_terminal_gets_a_bar_and_a_pipe_nothing(all_calls_are_long, monkeypatch, stream):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", written := stream())
    sphpipe.build(MODEL)
    assert "Building" in written.getvalue() if stream is Terminal else not written.getvalue()
