import sys
import threading

import pytest

from tngibbs.machine import progress
from tngibbs.machine.progress import drawn_by, stage, tracked


class Stream:
    """Standard error, which tells when it has been written to."""

    def __init__(self, is_terminal):
        self.text, self.written, self.isatty = "", threading.Event(), lambda: is_terminal

    def write(self, text):
        self.text += text
        if "(" in text and "site 1/2" in text:
            self.written.set()

    def flush(self):
        pass


def work(pause):
    with stage("measuring"), tracked([4, 7], "site") as sites:
        for site in sites:
            if site == 7:
                pause()


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.001)
    monkeypatch.setattr(progress, "_REDRAW", 0.001)
    monkeypatch.delenv("TNGIBBS_PROGRESS", raising=False)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_slow_work_shows_on_standard_error_alone(is_terminal, at_once, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream(is_terminal))
    work(lambda: stream.written.wait(30))
    assert "measuring: site 1/2 (" in stream.text
    assert stream.text.endswith(" " * 79 + "\r" if is_terminal else "\n")
    assert capsys.readouterr().out == ""


def test_nothing_shows_before_the_delay(at_once, monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 600)
    work(lambda: threading.Event().wait(0.02))
    assert capsys.readouterr() == ("", "")


def test_it_can_be_turned_off(at_once, monkeypatch, capsys):
    monkeypatch.setenv("TNGIBBS_PROGRESS", "0")
    work(lambda: threading.Event().wait(0.05))
    assert capsys.readouterr() == ("", "")


def test_a_failure_leaves_the_display_free_for_a_callers_own(at_once):
    with pytest.raises(ZeroDivisionError):
        work(lambda: 1 / 0)
    stream = Stream(True)
    with drawn_by(stream.write):
        work(lambda: stream.written.wait(30))
    assert stream.written.is_set()
