import json

import numpy as np
import pandas as pd
import pytest

MODEL_FILE = """
import epijax as ej
print("noise from the user's file")

@ej.model(compartments=("=1+1", "<b>"), infected=("<b>",), params={"k": 1}, initial={"<b>": 8})
def mine(t, y, p):
    return {"<script>$x$": ej.flow("<b>", "=1+1", p.k * y["<b>"])}
"""


def test_models_lists_the_catalog(cli):
    code, out, _ = cli("models", "--json")
    assert code == 0
    assert {"sir", "sis", "sirs", "seir", "seirs"} <= {m["name"] for m in json.loads(out)["models"]}
    assert "recovery" in cli("models", "sir")[1]


def test_a_users_file_gives_clean_json_and_inert_text(cli, tmp_path):
    (tmp_path / "m.py").write_text(MODEL_FILE)
    page, table = tmp_path / "new" / "out.html", tmp_path / "out.csv"
    code, out, err = cli(
        "simulate", f"{tmp_path}/m.py:mine", "--until", 2.5, "--set", "k=1/2",
        "--json", "--report", page, "--csv", table,
    )  # fmt: skip
    result = json.loads(out)
    assert (code, result["times"]) == (0, [0, 1, 2, 2.5])
    assert result["states"]["<b>"] == pytest.approx(8 * np.exp(-np.array(result["times"]) / 2))
    assert "noise" in err
    assert "<script" not in page.read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page.read_text(encoding="utf-8")
    assert list(pd.read_csv(table).columns) == ["t", "'=1+1", "<b>"]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["sirr"], "Did you mean 'sir"),
        (["nowhere.py:m"], "no model file"),
        (["sir", "--set", "betta=1"], "Did you mean 'beta'"),
        (["sir", "--set", "beta=fast"], "not a number"),
        (["sir", "--set", "beta"], "NAME=VALUE"),
        (["sir", "--set", "I=-1"], "negative"),
        (["sir", "--every", "0"], "positive"),
        (["sir", "--report", "."], "is a folder"),
    ],
)
def test_a_mistake_exits_2_with_one_message(cli, args, message):
    code, out, err = cli("simulate", *args, "--until", 5)
    assert (code, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


def test_a_report_warns_before_it_draws(cli, tmp_path):
    page = tmp_path / "run.html"
    assert cli("simulate", "sir", "--until", 9, "--set", "gamma=-0.1", "--report", page)[0] == 0
    text = page.read_text(encoding="utf-8")
    assert text.index("R is negative") < text.index("<figure>")
