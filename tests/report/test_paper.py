"""The paper's formulas are read back from its LaTeX, and set against those that were proved."""

import json
import math
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import epijax as ej
from epijax.core.model import system_of
from epijax.proofs.theorems.formulas import equation
from epijax.report.paper.displays import LINE, Displays
from epijax.report.paper.document import Document
from epijax.report.paper.findings import Findings, Run
from epijax.report.paper.names import Names
from epijax.report.paper.printer import Printer, width
from epijax.report.paper.prose import prose
from epijax.report.paper.shorthand import Shorthand
from epijax.report.paper.source import source_of
from epijax.report.paper.symbols import symbols_of
from epijax.report.paper.text import escape
from epijax.report.paper.theorem_sections import applies

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is missing")
AWKWARD = "100% of $x_{1}^2 \\input{gone} ~ #1 & [a] <b> β ≤ γ, Erdős, Nguyễn, 疟疾\x00\n\nend"
S, I, I_STAR, BETA, GAMMA, MU, C = SYMBOLS = sympy.symbols("S I I_star beta_A gamma1 mu c")
TOKEN = re.compile(r"\\mathcal\{\w\}|\\tilde\{\\?\w+\}|\\[a-zA-Z]+|\d+(?:\.\d+)?|\S")


def value_of(tex, values):
    """A reader's arithmetic, which shares nothing with the printer. `values` is keyed by LaTeX."""
    for symbol in sorted(values, key=len, reverse=True):
        pattern = rf"(?<![a-zA-Z\\]){re.escape(symbol)}(?![a-zA-Z_]|\^\{{\*)"
        tex = re.sub(pattern, f" @{list(values).index(symbol)}@ ", tex.replace(r"\,", " "))
    tokens = TOKEN.findall(re.sub(r"\\left|\\right|\\cdot|\\quad|\\\\|&", " ", tex))[::-1]

    def total():
        value = 0.0
        while tokens and tokens[-1] not in ")}":
            term = {"-": -1.0, "+": 1.0}[tokens.pop()] if tokens[-1] in "+-" else 1.0
            while tokens and tokens[-1] not in "+-)}":
                base = atom()
                term *= base ** (tokens.pop() and atom()) if tokens[-1:] == ["^"] else base
            value += term
        return value

    def atom():
        token = tokens.pop()
        if token == "@":
            return (list(values.values())[int(tokens.pop())], tokens.pop())[0]
        if token in "({":
            return (total(), tokens.pop())[0]
        if token == r"\frac":
            return atom() / atom()
        calls = {r"\ln": math.log, r"\sqrt": math.sqrt, "g": lambda x: x - 1 - math.log(x)}
        return calls[token](atom()) if token in calls else float(token)

    value = total()
    assert not tokens
    return value


def relations_in(display):
    """The two sides of each relation, with its broken lines joined."""
    body = re.sub(r"\\(begin|end|label)\{.*?\}|\\\[|\\\]|\nwhere\n", " ", display)
    parts = (part for part in re.split(r"(?<!\\),(?:\\qquad)?|\.\s*$", body) if part.strip())
    return [re.split(r"(=|<|>|\\le\b|\\ge\b)", part) for part in parts]


def assert_reads_as(display, formulas, names, definitions=()):
    """At a random point, with each abbreviation read from where the display defines it."""
    random = np.random.default_rng(0)
    symbols = sorted(sympy.Tuple(*formulas, *dict(definitions).values()).free_symbols, key=str)
    point = {x: random.uniform(1, 2) for x in symbols}
    values = {names.tex(x.name): value for x, value in point.items()}
    values |= {names.tex(k.name): float(v.subs(point)) for k, v in dict(definitions).items()}
    read = relations_in(display)
    pending = read[len(formulas) :]
    for _ in range(len(pending)):
        for name, _, part in pending:
            if all(q in values for q in re.findall(r"Q_\{\d+\}", part)):
                values[name.strip(" \n&\\")] = value_of(part, values)
    g = sympy.Function("g")
    for formula, (left, sign, right) in zip(formulas, read[: len(formulas)], strict=True):
        assert sign == {"==": "=", "<=": r"\le", ">=": r"\ge"}.get(formula.rel_op, formula.rel_op)
        for side, tex in zip(formula.args, (left, right), strict=True):
            if not side.has(sympy.Derivative):
                truth = side.replace(g, lambda x: x - 1 - sympy.log(x)).xreplace(point)
                assert value_of(tex, values) == pytest.approx(float(truth), rel=1e-7, abs=1e-9)


def findings_for(model, **options):
    """Without the numerical parts, which compile."""
    system = system_of(model)
    symbols = symbols_of(system, system.resolve_params())
    missing = dict.fromkeys(("analysis", "proofs", "diagram"), "It was left out.")
    proved = ej.theorems(model, progress=False, **options)
    return Findings(model, None, None, symbols, proved, missing=missing)


def compile_cleanly(path):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", path.name]
    run = subprocess.run(command, cwd=path.parent, capture_output=True, timeout=600)
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0, log[-2000:]
    assert "Overfull" not in log
    source = path.read_text(encoding="utf-8")
    assert set(re.findall(r"\\ref\{(.*?)\}", source)) <= set(
        re.findall(r"\\label\{(.*?)\}", source)
    )


@pytest.fixture(scope="module")
def sihr():
    return findings_for(ej.catalog.sihr_capacity)


def test_symbols_are_set_as_authors_set_them():
    expected = {
        "beta_A": r"\beta_{A}",
        "gamma1": r"\gamma_{1}",
        "gamma_1": r"\tilde{\gamma}_{1}",
        "Lambda": r"\Lambda",
        "lambda_": r"\lambda",
        "μ": r"\mu",
        "Sh": "S_{h}",
        "ICU": r"\mathrm{ICU}",
        "birth_rate": r"\textup{birth\_rate}",
        "R0_": "R_{0}",
        "接触": r"\theta_{1}",
    }
    names = Names(["S"], expected)
    assert {name: names.tex(name) for name in expected} == expected
    assert (names.tex("S_star"), names.tex("R0")) == ("S^{*}", r"\mathcal{R}_{0}")


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.sets(
        st.lists(
            st.sampled_from(["mu", "μ", "_", "1", "S", "h", "易"]), min_size=1, max_size=4
        ).map("".join)
    )
)
def test_no_two_names_look_alike(given_names):
    names = Names([], sorted(given_names))
    assert len({names.tex(name) for name in given_names}) == len(given_names)


def test_sentences_keep_their_words_and_set_their_formulas():
    names = Names(["A", "V"], ["a", "beta"])
    assert prose("A root of F - V is a root if A + V <= beta*a, and 50% of A.", names) == (
        r"A root of $\mathbf{F} - \mathbf{V}$ is a root if $A + V \le \beta\,a$, and 50\% of $A$."
    )
    assert escape("a_b \\x{} $1") == r"a\_b \textbackslash{}x\{\} \$1"


POLYNOMIALS = st.recursive(
    st.sampled_from([*SYMBOLS, GAMMA + MU, MU - C, sympy.Rational(-2, 3), sympy.S(2)]),
    lambda inner: st.builds(lambda x, y, z: x * y + z, inner, inner, inner),
    max_leaves=6,
)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(POLYNOMIALS, POLYNOMIALS, POLYNOMIALS)
def test_a_shortened_and_broken_formula_is_the_same_formula(x, y, z):
    long = sympy.expand(x * (S + I + BETA) * (GAMMA + MU)) / (1 + sympy.expand(y**2))
    formulas = [equation(sympy.Symbol("L"), long - z * sympy.log(S / I_STAR))]
    names = Names(["S", "I"], ["beta_A", "gamma1", "mu", "c"])
    shorthand, displays = Shorthand([GAMMA + MU, MU - C], "k"), Displays(Printer(names), "Q")
    display = displays([*map(shorthand, formulas)])
    assert_reads_as(display, formulas, names, shorthand.definitions)
    assert max(map(width, display.splitlines()[1:-1] or [display])) <= LINE + 4


@pytest.mark.long
def test_every_formula_of_a_paper_reads_as_the_one_that_was_proved(sihr):
    doc, formulas = Document(sihr), sihr.theorems.formulas
    parts = [formulas.endemic_polynomial, formulas.routh_hurwitz, formulas.bifurcation]
    parts += [case for theorem in sihr.theorems.values() for case in theorem.cases]
    count = 0
    for step in (*formulas.r0_steps, *(step for part in parts for step in part.steps)):
        shown = step.formula if isinstance(step.formula, sympy.Tuple) else [step.formula]
        shown = [one for one in shown if one is not None and not one.has(sympy.MatrixSymbol)]
        if shown:
            display = doc.display(shown)
            assert_reads_as(display, shown, doc.names, doc.shorthand.definitions)
            doc.add(display)
            count += len(shown)
    assert count > 40
    assert sympy.sympify("gamma1 + epsilon1 + mu + r") in doc.shorthand.definitions.values()


def test_the_printed_equations_are_the_models(sihr):
    source, model = source_of(sihr)[0], sihr.model
    display = re.search(r"\\begin\{equation\}\\label\{model\}.*?\\end\{equation\}", source, re.S)[0]
    state = np.array([900.0, 30.0, 2.0, 70.0])
    names, system = Document(sihr).names, system_of(model)
    point = model.params | dict(zip(model.compartments, state, strict=True))
    values = {names.tex(name): float(value) for name, value in point.items()}
    rates = [value_of(right, values) for _, _, right in relations_in(display)]
    assert rates == pytest.approx(system.vector_field(0.0, state, system.resolve_params()))


def test_a_theorem_has_its_hypotheses_and_what_is_unproved_is_open(sihr):
    source, warnings = source_of(replace(sihr, warnings=["Mind 5% of this."]))
    assert warnings == ["Mind 5% of this."]
    assert r"\item Mind 5\% of this." in source
    assert r"are positive; $B < \mu$" in source
    assert r"Assume (H), and let $\mathcal{R}_{0} > 1$." in source
    assert r"\status{open} \emph{Global stability of the disease-free state" in source
    assert "Hale and Waltman" in source.partition("Classical results")[2]
    # Endemic states exist at the defaults, so no sound condition for extinction holds there.
    assert {applies(sihr, case) for case in sihr.theorems["extinction"].cases} == {False}
    assert applies(sihr, sihr.theorems["bounded"].cases[0])


def test_a_wrapped_model_with_its_own_a_and_b_is_not_misread():
    def field(t, y, p):
        return [p.b * y[1] - p.a * y[0] * y[1], p.a * y[0] * y[1] - p.b * y[1]]

    model = ej.wrap(
        field,
        compartments=("S", "I"),
        infected=("I",),
        new_infections=lambda t, y, p: {"I": p.a * y[0] * y[1]},
        params={"a": 0.4, "b": 0.1},
        initial={"S": 0.9, "I": 0.1},
    )
    source = source_of(findings_for(model))[0]
    assert r"Since $\tilde{b} > 0$ and $\tilde{a} < 0$" in source
    assert r"\label{flows}" not in source


def test_a_low_endemic_level_is_not_drawn_as_extinction(sihr):
    ts = np.linspace(0, 100, 101)
    totals = dict.fromkeys(sihr.model.compartments, np.exp(-ts) + 1e-3)
    above, below = (source_of(replace(sihr, runs=[Run({}, r0, ts, totals)]))[0] for r0 in (2, 0.5))
    assert r"\log_{10}" in above
    assert "(100,-3)" in above
    assert r"\log_{10}" not in below


def test_values_outside_the_assumptions_bring_a_warning():
    (warning,) = source_of(findings_for(ej.catalog.sis, assume=["beta < gamma"]))[1]
    assert "do not meet the assumptions" in warning


@needs_pdflatex
def test_a_paper_with_long_formulas_compiles(sihr, tmp_path):
    (tmp_path / "paper.tex").write_text(source_of(sihr)[0], encoding="utf-8")
    compile_cleanly(tmp_path / "paper.tex")


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=needs_pdflatex)])
def test_a_model_without_formulas_says_so_and_its_text_stays_text(compiled, tmp_path):
    def pulsed(t, y, p):
        return {
            "infection": ej.infection("易感", "I", p.beta * y.易感 * y.I),
            "recovery": ej.flow("I", "易感", p.recovery_rate * y.I),
            "cull": ej.pulse(1.0, "I", None, fraction=0.5),
        }

    pulsed.__doc__ = AWKWARD
    params, start = {"beta": 0.3, "recovery_rate": 0.1}, {"易感": 0.9, "I": 0.1}
    options = {"compartments": ("易感", "I"), "infected": ("I",), "name": AWKWARD[:40]}
    found = findings_for(ej.model(params=params, initial=start, **options)(pulsed))
    ts = np.linspace(0, 1, 5)
    found.runs = [Run({}, None, ts, {"易感": np.full(5, 3e12), "I": np.zeros(5)})]
    source, (warning,) = source_of(found)
    assert "not written out in formulas: it has pulses" in source
    assert r"\begin{theorem}" not in source
    assert r"\input{" not in source
    assert "疟疾" in source
    assert "code points" in warning
    if compiled:
        (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
        compile_cleanly(tmp_path / "paper.tex")


def test_the_command_writes_the_paper_at_the_values_that_are_set(cli, tmp_path):
    path = tmp_path / "new folder" / "paper.tex"
    options = ("--set", "beta=0.6", "--set", "gamma=0.2", "--until", 50, "--json")
    code, out, errors = cli("paper", "sis", "--out", path, *options)
    assert code == 0, errors
    result, source = json.loads(out), path.read_text(encoding="utf-8")
    assert result["r0"] == pytest.approx(3)
    assert result["claims"]["persistence"]["condition"] == "R0 > 1"
    assert r"\mathcal{R}_{0} = \frac{\beta}{\gamma}" in source
    assert r"transcritical & $0.2$ & $1$ & forward" in source
    assert result["warnings"] == []
    assert [one.name for one in path.parent.iterdir()] == ["paper.tex"]
    if shutil.which("pdflatex"):
        compile_cleanly(path)


def test_bad_requests_are_refused_before_the_work(cli, tmp_path):
    model = tmp_path / "model.py"
    model.write_text(text := "from epijax.catalog import sis\n")
    out = ("--out", tmp_path / "paper.tex")
    for arguments, cause in [
        ((model, "--out", model), "is the file being read"),
        (("sis", "--out", tmp_path), "is a folder"),
        (("sis", *out, "--vary", "bta=0:1"), "beta"),
        (("sis", *out, "--until", "-1"), "positive time"),
        (("sis", *out, "--assume", "gama = 0"), "gama"),
    ]:
        code, _, errors = cli("paper", *arguments)
        assert code == 2
        assert cause in errors
    assert model.read_text() == text
    assert not (tmp_path / "paper.tex").exists()
