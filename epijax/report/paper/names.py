"""Symbols as authors write them. No two names look the same."""

import itertools
import re
from collections.abc import Iterable, Iterator

from epijax.report.paper.text import GREEK, escape, unsettable

_ACCENTS = ("tilde", "hat", "bar", "check")
_LONGEST = 24
_THRESHOLDS = {"R0": r"\mathcal{R}_{0}", "R_c": r"\mathcal{R}_{c}"}


class Names:
    """The model's own names come first, so that they keep their plain forms."""

    def __init__(self, states: Iterable[str], parameters: Iterable[str]) -> None:
        self.states, self.parameters = list(dict.fromkeys(states)), list(dict.fromkeys(parameters))
        self._tex = {"t": "t", "R0": _THRESHOLDS["R0"]}
        self._taken = {*self._tex.values(), r"\mathrm{e}"}
        own = [*self.states, *self.parameters]
        for name in sorted(own, key=lambda name: not _is_settable(name)):
            self.tex(name)
        if "R_c" not in own:
            self._tex["R_c"] = _THRESHOLDS["R_c"]

    def __contains__(self, name: str) -> bool:
        return name.removesuffix("_star") in self._tex

    def tex(self, name: str) -> str:
        if name.endswith("_star"):
            return self.tex(name.removesuffix("_star")) + "^{*}"
        if name not in self._tex:
            self._tex[name] = next(tex for tex in self._forms(name) if tex not in self._taken)
            self._taken.add(self._tex[name])
        return self._tex[name]

    def unused(self, letters: str) -> str:
        """The first of these letters with which no symbol begins, or else all of them as a word."""
        heads = {_split(name)[0] for name in self._tex}
        return next((letter for letter in letters if letter not in heads), letters)

    def _forms(self, name: str) -> Iterator[str]:
        head, scripts = _split(name)
        # An eigenvector's entry has its compartment for a subscript.
        if name not in self.parameters and name[:2] in ("w_", "v_") and name[2:] in self.states:
            yield f"{head}_{{{self.tex(name[2:])}}}"
        elif _is_settable(name):
            below = f"_{{{','.join(map(_part, scripts))}}}" if scripts else ""
            yield _part(head) + below
            yield from (f"\\{accent}{{{_part(head)}}}{below}" for accent in _ACCENTS)
        stand_in = "X" if name in self.states else r"\theta"
        yield from (f"{stand_in}_{{{k}}}" for k in itertools.count(1))


def is_letter(name: str) -> bool:
    return name in GREEK or (len(name) == 1 and name.isascii())


def _is_settable(name: str) -> bool:
    return len(name) <= _LONGEST and bool(name.strip("_")) and not unsettable(name)


def _split(name: str) -> tuple[str, list[str]]:
    """beta_A, gamma1, betaA and Sh have subscripts; birth_rate and ICU have none."""
    head, *scripts = [part for part in name.split("_") if part] or [name]
    if match := re.fullmatch(r"(\D+)(\d+)", head):
        head, scripts = match[1], [match[2], *scripts]
    if not is_letter(head) and is_letter(head[:-1]) and head.isascii():
        is_word = head[-1].islower() if len(head) > 2 else not head.istitle()
        if not is_word:
            head, scripts = head[:-1], [head[-1], *scripts]
    if not is_letter(head) and any(len(part) > 2 and not part.isdigit() for part in scripts):
        return name.strip("_"), []
    return head, scripts


def _part(part: str) -> str:
    if is_letter(part) or (part.isascii() and part.isdigit()):
        return GREEK.get(part, part)
    if part.isascii() and part.isalnum():
        return rf"\mathrm{{{part}}}"
    return rf"\textup{{{''.join(map(escape, part))}}}"
