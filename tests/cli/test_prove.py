import json

import pytest

PAPER = """
def V(y, p):
    return p.epsilon * y.E + (p.d + p.epsilon) * y.I

def omega(y, p):
    return [y.S + y.E + y.I + y.R <= p.A / p.d]
"""


def test_json_with_the_users_function_and_region(cli, tmp_path):
    file = tmp_path / "paper.py"
    file.write_text(PAPER)
    own = ("--lyapunov", f"{file}:V", "--region", f"{file}:omega", "--time-limit", 600)
    code, out, _ = cli("prove", "seirs_treatment", "--set", "beta=0.001", *own, "--json")
    claims = json.loads(out)["claims"]
    assert code == 0
    for name in ("disease_free_global", "lyapunov", "region_invariant", "region_attracting"):
        assert claims[name]["verdict"] == "proved"
    assert claims["endemic_global"]["verdict"] == "not_applicable"


def test_text_and_report_show_the_witness(cli, tmp_path):
    code, out, _ = cli("prove", "seirs_treatment", "--report", tmp_path / "proofs.html")
    assert code == 0
    assert "disease_free_global (refuted)" in out
    assert "S=20.16023860" in out
    assert "The run from the witness" in (tmp_path / "proofs.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--vary", "beta=1"), "beta=0.1:2"),
        (("--lyapunov", "I"), "path/to/file.py:name"),
        (("--time-limit", "0"), "positive"),
    ],
)
def test_mistakes_exit_with_two(cli, arguments, message):
    code, out, err = cli("prove", "sir", *arguments)
    assert (code, out) == (2, "")
    assert message in err
