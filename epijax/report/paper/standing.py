"""Where each claim stands: at the given values, what remains open, and what is taken on trust."""

from epijax.proofs.checker.verify import verify
from epijax.proofs.claims import STATEMENTS
from epijax.proofs.theorems.formulas import R0
from epijax.proofs.theorems.records import Case
from epijax.report.paper.document import Document, listed, status
from epijax.report.paper.findings import Findings
from epijax.report.paper.tables import table
from epijax.report.paper.theorem_sections import TITLES, applies, cases_of

_WORDS = {"proved": "proved here", "undecided": "open", "not_applicable": "does not apply"}
_BELOW_THE_THRESHOLD = ("extinction", "disease_free_global")


def _is_covered(found: Findings, claim: str) -> bool:
    return claim in TITLES and any(applies(found, case) for case in cases_of(found, claim))


def contradictions(found: Findings) -> list[str]:
    """The theorems are set against the witnesses that `ej.prove` finds by another route."""
    return [
        f"A theorem on {TITLES[claim].lower()} covers the given values, yet a numerical witness "
        f"there speaks against it. {one.reason} Check which starts each is about."
        for claim, one in (found.proofs or {}).items()
        if one.verdict == "refuted" and _is_covered(found, claim)
    ]


def outside_assumptions(found: Findings) -> list[str]:
    """As when an assumption sets a parameter to 0, and its value is left as it was."""
    if any(applies(found, case) is False for case in found.theorems["nonnegative"].cases):
        return [
            "The given values do not meet the assumptions (H), so the numerical results need not "
            "follow the formulas. Change them with --set."
        ]
    return []


def at_the_values(doc: Document, found: Findings) -> None:
    doc.section("The claims at the given values", "subsection")
    if found.proofs is None:
        doc.add(doc.prose(found.missing["proofs"]))
        return
    doc.add(
        r"Table~\ref{claims} is about the values of Table~\ref{values} and no others. Its proofs",
        r"are exact, and \texttt{epijax prove} prints those that are not above. A claim is refuted",
        "by a witness, such as another equilibrium or a cycle, which is found numerically.",
    )
    rows = []
    for claim, one in found.proofs.items():
        verdict, reason = _WORDS.get(one.verdict, one.verdict), doc.prose(one.reason)
        if one.verdict != "refuted" and _is_covered(found, claim):
            verdict, reason = "proved", "By a theorem above, for its starts."
        rows.append([doc.prose(STATEMENTS[claim]), verdict, reason])
    doc.add(table("The claims at the given values.", "claims", ["claim", "verdict", "why"], rows))


def open_claims(found: Findings) -> list[str]:
    """Those that are not proved under the threshold condition alone."""

    def is_sharp(case: Case) -> bool:
        return all(r.free_symbols == {R0} for r in case.condition)

    return [
        claim
        for claim in TITLES
        if found.theorems[claim].verdict != "not_applicable"
        and not any(map(is_sharp, found.theorems[claim].cases))
    ]


def open_section(doc: Document, found: Findings) -> None:
    doc.add(r"\section{What remains open}\label{open}")
    alike: dict[str, list[str]] = {}
    for claim in open_claims(found):
        alike.setdefault(doc.prose(_obstacles(found, claim)), []).append(TITLES[claim].lower())
    for about, titles in alike.items():
        doc.add(rf"{status('open')} \emph{{{listed(titles).capitalize()}.}}", about)
    if not alike:
        doc.add("Under (H), each claim that applies is proved with no condition but the threshold.")


def _obstacles(found: Findings, claim: str) -> str:
    theorem = found.theorems[claim]
    sufficient = "The conditions above are sufficient. Beyond them we have no general proof."
    lines = [sufficient if theorem.cases else theorem.reason.removesuffix(" Try ej.prove.")]
    for attempt in filter(None, dict.fromkeys(theorem.tried)):
        is_method = ", but " in attempt
        lines.append(f"We tried {attempt}." if is_method else f"The obstacle is that {attempt}.")
    verdict = found.proofs[claim].verdict if found.proofs else None
    is_expected = found.r0 is not None and (found.r0 < 1) == (claim in _BELOW_THE_THRESHOLD)
    if verdict == "proved":
        lines.append("At the given values it is proved.")
    elif verdict == "refuted" and is_expected:
        lines.append("At the given values it is refuted, so the threshold alone is not enough.")
    return " ".join(lines)


def cited_section(doc: Document, found: Findings) -> None:
    certificate, formulas = found.theorems.certificate, found.theorems.formulas
    checks = verify(certificate) if certificate else []
    cited = [*dict.fromkeys(line for check in checks for line in check.trusted)]
    if formulas.endemic_polynomial:
        cited.append(
            "Descartes: a polynomial has as many positive roots as its coefficients have changes "
            "of sign, or fewer by an even number."
        )
    if formulas.routh_hurwitz and not any("Hurwitz" in line for line in cited):
        cited.append("The Routh-Hurwitz criterion, and stability by linearisation.")
    if formulas.bifurcation or (found.analysis and found.analysis.bifurcation):
        cited.append(
            "Castillo-Chavez and Song (2004): at a simple zero eigenvalue, two coefficients on the "
            "centre manifold give the direction of the bifurcation."
        )
    if cited:
        doc.section("Classical results that are used without proof")
        items = (rf"\item {doc.prose(line)}" for line in cited)
        doc.add(r"\begin{enumerate}", *items, r"\end{enumerate}")
