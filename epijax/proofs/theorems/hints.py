"""The search for the moves that make a sign evident to the checker.

Random points show which facts a sign needs, and that it is false if it is. The work is bounded by
counts, and the points have a fixed seed, so the answer does not depend on the machine's load.
"""

import functools
import itertools
import math
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from epijax.proofs.checker.algebra import Polynomial, Rejected, TooLarge, work_limit
from epijax.proofs.checker.signs import Goal, Move

Terms = Mapping[tuple[str, ...], int]
_PRODUCTS = 1_500_000
_POINTS = 1500
_MOST_FACTS = 14
_SETS_OF_FACTS = 6
_MOVES_FOR_A_SET = 40
_MOVES_ON_EQUATIONS = 40


class _Untrue(Exception):
    """The goal fails at a point that meets every fact."""


class HintSearch:
    """Call it on a goal for a list of moves, or None."""

    def __init__(self, states: Collection[str]) -> None:
        self._states = {*states, *(f"{x}_star" for x in states)}
        self._known: dict[Goal, list[Move] | None] = {}

    def __call__(self, goal: Goal) -> list[Move] | None:
        if goal not in self._known:
            self._tries = _MOVES_ON_EQUATIONS
            try:
                with work_limit(_PRODUCTS):
                    self._known[goal] = self._with_equations(goal)
            except (TooLarge, _Untrue):
                self._known[goal] = None
        return self._known[goal]

    def _with_equations(self, goal: Goal) -> list[Move] | None:
        """Use the equations one at a time, and try the inequalities before each."""
        if goal.is_evident:
            return []
        if not goal.polynomial.terms:
            raise _Untrue
        equations = [k for k, (g, relation) in enumerate(goal.facts) if relation == "=" and g.terms]
        places = [k for k in equations if goal.facts[k][0].names & goal.polynomial.names]
        if goal.relation == "=" and not places:
            raise _Untrue
        if goal.relation != "=" and (path := self._with_inequalities(goal, not equations)):
            return path
        for move, moved in itertools.islice(self._moves(goal, places), 3):
            if (tries := self._tries) <= 0:
                break
            self._tries = tries - 1
            if (path := self._with_equations(moved)) is not None:
                return [move, *path]
        return None

    def _with_inequalities(self, goal: Goal, is_last: bool) -> list[Move] | None:
        places = [k for k, (g, r) in enumerate(goal.facts) if r != "=" and not g.has_no_minus]
        names = set(goal.polynomial.names)
        for _ in range(2):
            near = [k for k in places if goal.facts[k][0].names & names]
            names.update(*(goal.facts[k][0].names for k in near))
        broken = np.zeros(_POINTS, object)
        for bit, k in enumerate(places):
            broken += _is_negative(goal.facts[k][0]).astype(object) << bit
        patterns = set(broken[_is_negative(goal.polynomial)])
        if 0 in patterns:
            if is_last:
                raise _Untrue
            return None
        bits = {k: 1 << places.index(k) for k in near[-_MOST_FACTS:]}
        sizes = range(1, len(bits) + 1 if patterns else 2)
        subsets = (chosen for size in sizes for chosen in itertools.combinations(bits, size))
        enough = (
            chosen
            for chosen in subsets
            if (mask := sum(map(bits.__getitem__, chosen))) and all(mask & p for p in patterns)
        )
        for chosen in itertools.islice(enough, _SETS_OF_FACTS if patterns else _MOST_FACTS):
            if path := self._using(goal, chosen, iter(range(_MOVES_FOR_A_SET))):
                return path
        return None

    def _using(self, goal: Goal, places: Sequence[int], tries: Iterator[int]) -> list[Move] | None:
        if goal.is_evident:
            return []
        places = [k for k in places if not goal.facts[k][0].has_no_minus]
        moves = itertools.islice(self._moves(goal, places), 2 + 2 * len(places))
        for _, (move, moved) in zip(tries, moves, strict=False):
            if (path := self._using(moved, places, tries)) is not None:
                return [move, *path]
        return None

    def _moves(self, goal: Goal, places: Sequence[int]) -> Iterator[tuple[Move, Goal]]:
        """First those that lose nothing, disturb the fewest other facts and are cheapest."""
        ranked: list[tuple[tuple[object, ...], Move]] = []
        for k in places:
            fact, relation = goal.facts[k]
            others = [goal.facts[j][0].names for j in places if j != k]
            for how, names, is_exact in _pivots(fact.terms, relation):
                if goal.relation == "=" and how == "scale":
                    continue
                rank = (
                    not is_exact and goal.relation != "=",
                    goal.polynomial.names.isdisjoint(names),
                    sum(not other.isdisjoint(names) for other in others),
                    len(names) > 1,
                    sum(any(x in m for x in names) for m in fact.terms),
                    (relation == "=") == self._states.issuperset(names),
                    k,
                    names,
                )
                ranked.append((rank, (k, how, list(names))))
        for _, move in sorted(ranked):
            try:
                yield move, goal.after(*move)
            except TooLarge:
                raise
            except Rejected:
                continue


def _pivots(terms: Terms, relation: str) -> Iterator[tuple[str, tuple[str, ...], bool]]:
    """Ways to use a fact, and whether each keeps all that the fact says."""
    plus, minus = ([m for m, c in terms.items() if (c > 0) == side] for side in (True, False))
    names = sorted({x for m in terms for x in m})
    linear = [x for x in names if all(m.count(x) < 2 for m in terms)]
    exact = set()
    for side, other in ((plus, minus), (minus, plus)):
        allowed = [x for x in linear if not any(x in m for m in other)]
        for chosen in itertools.islice(_covers(side, allowed), 12 if side else 0):
            is_solved = len(chosen) == 1 and (side is plus or relation == "=" or not other)
            exact |= set(chosen) if is_solved else set()
            yield "solve" if is_solved else "scale", chosen, True
    for x in linear:
        if x not in exact and len({c > 0 for m, c in terms.items() if x in m}) == 1:
            yield "solve", (x,), False


def _covers(terms: Sequence[tuple[str, ...]], allowed: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Sets of names of which each term holds exactly one."""
    if not terms:
        yield ()
        return
    for x in [x for x in allowed if x in terms[0]]:
        beside = {y for m in terms if x in m for y in m}
        rest = _covers([m for m in terms if x not in m], [y for y in allowed if y not in beside])
        yield from ((x, *others) for others in rest)


@functools.cache
def _logarithms(name: str) -> np.ndarray:
    widths = np.resize([0.5, 1.5, 4.0], _POINTS)
    return widths * np.random.default_rng(zlib.crc32(name.encode())).normal(size=_POINTS)


@functools.lru_cache(maxsize=4096)
def _is_negative(polynomial: Polynomial) -> np.ndarray:
    """At each random point, beyond rounding."""
    names, terms = sorted(polynomial.names), polynomial.terms
    powers = np.array([[m.count(x) for x in names] for m in terms], float)
    logs = powers @ np.array([_logarithms(x) for x in names]).reshape(len(names), _POINTS)
    logs += np.array([math.log(abs(c)) for c in terms.values()])[:, None]
    sizes = np.exp(logs - logs.max(axis=0))
    return np.array([1.0 if c > 0 else -1.0 for c in terms.values()]) @ sizes < -1e-9
