import io
import re
import sys
import time
import warnings

import pytest

import ssm
from ssm import progress


class Screen(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 30
        while text not in self.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)


@pytest.fixture
def screen(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    return Screen()


def test_long_work_shows_a_bar_on_a_terminal_and_takes_it_away(screen, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen)
    with progress.shown():
        progress.report("[bold]fitting", 0.25)
        screen.wait_for("25%")
    assert "[bold]fitting" in screen.getvalue()
    assert "25%" in screen.getvalue()
    assert screen.getvalue().endswith("\x1b[2K")


def test_a_fit_in_python_shows_its_progress(screen, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen)
    report = progress.report

    def slowly(task, share=None):
        for _ in range(2):
            report(task, share)
        if "likelihood" in task:
            screen.wait_for(", step ")

    monkeypatch.setattr(progress, "report", slowly)
    ssm.fit("nile")
    assert re.search(r"likelihood.*, step \d+", screen.getvalue())
    assert sys.stderr is screen


def test_the_bar_is_gone_before_the_summary_is_printed(cli, screen, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(sys, "stdout", screen)
    assert cli("simulate", "sir", "--seed", 1).status == 0
    before, _, after = screen.getvalue().partition("sir: simulate")
    assert "simulating" in before
    assert after
    assert "\x1b" not in after


def test_there_is_no_bar_in_a_pipe_or_for_short_work(cli, screen, monkeypatch):
    assert cli("simulate", "sir").err == ""
    monkeypatch.setattr(progress, "_PATIENCE", 3600)
    monkeypatch.setattr(sys, "stderr", screen)
    cli("simulate", "sir")
    assert screen.getvalue() == ""


def test_a_warning_is_one_plain_line(cli, monkeypatch):
    run = ssm.simulate("sir")

    def doubting(*_, **__):
        warnings.warn("a \x1b[2J doubt", ssm.RunWarning, stacklevel=1)
        return run

    monkeypatch.setitem(vars(ssm), "simulate", doubting)
    assert cli("simulate", "sir").err == "warning: a \\x1b[2J doubt\n"


def test_an_interrupt_is_quiet(cli, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setitem(vars(ssm), "filter", interrupted)
    status, out, err = cli("filter", "nile", "-o", "run.nc")
    assert (status, out, err.strip()) == (130, "", "")
