import gzip
import json

import pytest

from projlp_accel._cli.main import main

LP = "Maximize\n obj: 3 x + 2 y + 10\nSubject To\n c1: x + y <= 4\n c2: x + 3 y <= 9\nBounds\n x <= 3\nEnd\n"
MPS = (
    "NAME small\nROWS\n N cost\n G demand\nCOLUMNS\n x cost 2 demand 1\n y cost 3 demand 1\n"
    "RHS\n rhs demand 4 cost -1\nENDATA\n"
)


def run(tmp_path, capsys, name, content, *flags):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return main(["solve", str(tmp_path / name), *flags]), *capsys.readouterr()


@pytest.mark.parametrize(
    ("name", "content", "objective"),
    [
        ("a.lp", LP, 21),
        ("a.mps", MPS, 9),
        ("A.MPS.GZ", gzip.compress(MPS.encode(), mtime=0), 9),
        ("a.lp", LP.replace("\n", "\r\n").encode("utf-8-sig"), 21),
        ("a.mps", MPS.encode("utf-16"), 9),
    ],
    ids=["lp", "mps", "gzip", "windows", "utf-16"],
)
def test_sense_and_constant_are_honoured(tmp_path, capsys, name, content, objective):
    code, out, _ = run(tmp_path, capsys, name, content, "--json")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(objective))


def test_jax_backend_and_duals(tmp_path, capsys):
    report = json.loads(run(tmp_path, capsys, "a.lp", LP, "--json", "--backend", "jax")[1])
    assert report["x"] + report["y"] == pytest.approx([3, 1, 2, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("content", "flags", "code"),
    [
        (LP.replace("<= 4", "<= -4"), [], 3),
        (LP.replace("<= 4", ">= 4").replace("<= 9", ">= 9"), [], 4),
        (LP, ["--max-iter", "1"], 5),
    ],
)
def test_exit_codes_tell_the_statuses_apart(tmp_path, capsys, content, flags, code):
    assert run(tmp_path, capsys, "a.lp", content, *flags)[0] == code


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.lp", LP.replace("End", "General\n x\nEnd"), "integer variables"),
        ("a.mps", MPS[:-20], "cut short"),
        ("a.lp", "not a model\nEnd\n", "cannot read"),
        ("a.mps.gz", b"\x1f\x8b\x08 broken", "cannot read"),
        ("a.txt", LP, "must end in"),
    ],
)
def test_bad_files_get_one_line(tmp_path, capsys, name, content, message):
    code, out, err = run(tmp_path, capsys, name, content)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_demo(capsys):
    assert main(["demo", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["upper"] == pytest.approx(6 / 61, abs=1e-6)


def test_check(capsys):
    assert main(["check", "--backend", "numpy", "--columns", "20000"]) == 0
    assert capsys.readouterr().out.count(" ok ") == 3


def test_cupy_without_a_gpu_gets_a_plain_message(capsys):
    code = main(["check", "--backend", "cupy", "--columns", "20000"])
    out, err = capsys.readouterr()
    assert (code == 0 and "cuda:0" in out) or "no usable CUDA driver" in err or "not installed" in err
