import subprocess
import sys

import pytest

import symherald as sh
from symherald.cli import main


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("table 2,2 3,1", lambda: sh.table((2, 2), (3, 1))),
        ("table --detectors 2 --photons 2", lambda: sh.table((2, 0), (1, 1), (0, 2))),
        (
            "table 1,1 --outputs 2 --style tabular",
            lambda: sh.derive_multimode((1, 1)).latex(style="tabular"),
        ),
        ("table 2 --twocolumn", lambda: sh.table(2, standalone=True, twocolumn=True)),
        ("appendix --twocolumn", lambda: sh.appendix(twocolumn=True)),
        ("kernel 5,7 --language c", lambda: sh.kernel((5, 7)).source("c")),
    ],
)
def test_commands_give_what_python_does(command, expected, tmp_path, capsys):
    assert main(command.split()) == main([*command.split(), "-o", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out == (tmp_path / "out").read_text() == expected()


def test_design(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        main(
            [
                "design",
                "cat",
                "--alpha",
                "2",
                "--pattern",
                "2",
                "-o",
                "cat.json",
                "--latex",
                "cat.tex",
            ]
        )
        == 0
    )
    design = sh.load("cat.json")
    assert design.probability == sh.design(sh.targets.cat(2), (2,)).probability
    assert repr(design) in capsys.readouterr().out
    assert (tmp_path / "cat.tex").read_text() == design.latex()


@pytest.mark.parametrize(
    ("command", "aim", "options"),
    [
        (
            "effective-squeezing --within 5 --transmission 0.9,1 --min-quality 2",
            lambda: sh.figures.effective_squeezing(),
            lambda: {"within": (5,), "transmission": (0.9, 1), "min_quality": 2},
        ),
        (
            "cat --alpha 1 --rotate --accept 2 4 --accept 6 --min-probability 0.1",
            lambda: sh.figures.fidelity(sh.targets.cat(1), rotate=True),
            lambda: {"accept": [2, 4, 6], "min_probability": 0.1},
        ),
        (
            "negative-wigner --q 0.1 --pattern 1/4,click,1+/2 --dark 0.01 --min-probability 0.01",
            lambda: sh.figures.negative_wigner(0.1),
            lambda: {
                "pattern": (
                    sh.detect.clicks(1, of=4, dark=0.01),
                    sh.detect.click(dark=0.01),
                    sh.detect.at_least(1, of=2, dark=0.01),
                ),
                "min_probability": 0.01,
            },
        ),
    ],
    ids=["within", "accept", "detectors"],
)
def test_design_for_a_laboratory_and_show(command, aim, options, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(f"design {command} --starts 8 -o a.json".split()) == 0
    printed, design = capsys.readouterr().out, sh.design(aim(), **options(), starts=8)
    assert printed == f"{design}\n{design.circuit}\n"
    for flags, expected in [
        ("", printed),
        ("--latex", design.latex()),
        ("--latex --standalone", design.latex(standalone=True)),
        ("--tolerances", f"{printed}{design.tolerances()}\n"),
    ]:
        assert main(f"show a.json {flags}".split()) == 0
        assert capsys.readouterr().out == expected


def test_a_factory_is_shown(tmp_path, capsys):
    source = sh.GaussianState.vacuum(2).squeeze(0, -1).squeeze(1, 1).beamsplitter(0, 1, 1.2)
    factory = sh.Factory(source, order=[(4,), (3,)], weights=[0.7, 0.8], sources=8, bred=2)
    factory.save(path := str(tmp_path / "f.json"))
    for flags, expected in [([], f"{factory}\n"), (["--latex"], factory.latex())]:
        assert main(["show", path, *flags]) == 0
        assert capsys.readouterr().out == expected
    assert main(["show", path, "--tolerances"]) == 2


@pytest.mark.parametrize(
    "target",
    [
        "fock --amplitudes -1,0,1i",
        "on --n 2 --a 0.5j",
        "weak-cubic --a 0.3",
        "gkp --db 5",
        "noon --n 1",
        "w --n 2",
        "cat --alpha 1 --legs 3 --parity 1",
        "qunaught --db 5",
        "binomial --N 1 --S 1 --codeword +",
        "cubic-phase --gamma 0.05",
        "cubic-squeezing --z 0.2 --min-probability 0.1",
    ],
)
def test_every_target_can_be_named(target, capsys):
    assert main(f"design {target} --pattern 1 --starts 4".split()) == 0
    assert "probability" in capsys.readouterr().out


@pytest.mark.parametrize(
    "command",
    [
        "",
        "table",
        "table -1,2",
        "table 2.5",
        "table 99,99,99",
        "table --photons 2",
        "table --detectors 40 --photons 40",
        "table 2 --title x",
        "kernel 2 --language rust",
        "design cat --pattern 2",
        "design cat --alpha 2 --n 2 --pattern 2",
        "design cat --alpha x",
        "design cat --alpha 2 --pattern 2 --transmission 0.9",
        "design cat --alpha 2 --pattern click,2.5 --min-quality 0.5",
        "design cat --alpha 2 --within 4 --dark 0.1 --min-quality 0.5",
        "design negative-wigner --rotate --pattern 1 --min-quality 0.5",
        "show missing.json",
        "design cat --alpha 2 --pattern 2 --min-fidelity 0.999",
    ],
)
def test_an_error_is_one_line_and_exit_code_2_and_loses_nothing(command, tmp_path, capsys):
    (tmp_path / "out").write_text("old")
    assert main([*command.split(), "-o", str(tmp_path / "out")]) == 2
    captured = capsys.readouterr()
    assert (captured.out, captured.err.count("\n")) == ("", 1)
    assert (tmp_path / "out").read_text() == "old"


def test_python_dash_m_and_a_reader_that_stops_early():
    command = [sys.executable, "-m", "symherald", "table", "4,4,4"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"% Made by symherald")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
