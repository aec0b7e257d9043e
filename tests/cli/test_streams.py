import io
import os
import subprocess
import sys

import pytest

import symherald as sh
from symherald.cli import main, streams
from tests.tools import compile_latex

devices = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="these devices are Linux's")


def command(*arguments, stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, "-m", "symherald", *arguments],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env={**os.environ, **environment},
    )


@devices
def test_output_to_dev_stdout_adds_to_a_log(tmp_path):
    (tmp_path / "log").write_text("old\n")
    with open(tmp_path / "log", "a") as log:
        assert command("table", "1", "-o", "/dev/stdout", stdout=log).returncode == 0
    assert (tmp_path / "log").read_text() == "old\n" + sh.table(1)


@devices
@pytest.mark.parametrize("arguments", ["table 1", "table 4,4", "--help", "table 1 -o /dev/stdout"])
def test_a_full_disk_is_one_line(arguments):
    with open("/dev/full", "w") as full:
        run = command(*arguments.split(), stdout=full)
    assert (run.returncode, run.stderr.count(b"\n")) == (2, 1)
    assert b"No space left" in run.stderr


def test_a_redirected_table_is_utf8_whatever_the_locale(tmp_path):
    title = "Schrödinger in Łódź"
    run = command("table", "1", "--standalone", "--title", title, PYTHONIOENCODING="cp1252")
    assert run.stdout.decode() == sh.table(1, standalone=True, title=title)
    compile_latex(run.stdout.decode(), tmp_path)


def test_a_terminal_gets_what_it_lacks_spelt_out(monkeypatch):
    class Terminal(io.TextIOWrapper):
        def isatty(self):
            return True

    terminal = Terminal(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", terminal)
    streams.write("θ = −1, Δ, λ, |0⟩, ö, ź, ☃")
    assert terminal.buffer.getvalue().decode("cp1252") == (
        r"theta = -1, Delta, lambda, |0>, ö, z, \u2603"
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (b"<< 1 / 0 >>", "line 2: ZeroDivisionError"),
        (b"<< pattern + 1 >>", "line 2: TypeError"),
        (b"<< nothing >>", "line 2: 'nothing' is undefined"),
        (b"<% for %>", "line 2: Expected an expression"),
        (b"<< 1 | nothing >>", "line 2: No filter named"),
        (b"<% include 'nothing.j2' %>", "line 2: there is no template 'nothing.j2'"),
        (b"<% include 'equation.tex.j2' %>", "RecursionError"),
        (b"Schr\xf6dinger", "not saved as UTF-8"),
    ],
)
def test_a_mistake_in_a_template_is_one_line(tmp_path, capsys, mistake, message):
    (tmp_path / "equation.tex.j2").write_bytes(b"first\n" + mistake)
    assert main(["table", "1", "--templates", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "equation.tex.j2" in line
    assert message in line
