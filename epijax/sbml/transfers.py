"""Reactions and rate rules as flows, each with at most one source and one target."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from epijax.sbml import formulas as fm
from epijax.sbml.contents import Contents, Reaction
from epijax.sbml.formulas import ONE, ZERO, Formula

_MOST_TERMS = 200
_ROUNDING = 1e-12
Term = tuple[int, Formula]
"""A sign, and what it multiplies."""


@dataclass(frozen=True)
class Transfer:
    name: str
    source: str | None
    target: str | None
    rate: Formula
    is_net: bool = False
    """Whether the rate is a net change of its target, of either sign."""
    consumes: tuple[str, ...] = ()
    """What the reaction behind it uses up, even where that is not the source."""
    is_jump: bool = True
    """Whether one occurrence moves one person and does nothing else, as stochastic runs need."""


def terms_of(
    formula: Formula, states: Collection[str], *, expand: bool = False, is_piece: bool = False
) -> list[Term]:
    """The terms of a sum, seen through factors that do not read the state.

    With `expand`, one product of several factors that do is multiplied out too, and so is a sum
    in a branch of a `piecewise`, unless this `is_piece` of one already.
    """
    terms: list[Term] = []
    stack = [(1, ONE, formula, expand)]
    while stack:
        sign, factor, node, may_expand = stack.pop()
        if len(terms) + len(stack) > _MOST_TERMS:
            return [(1, formula)]
        a, b = (node.operands[0], node.operands[-1]) if node.operands else (node, node)
        reads = [not part.names.isdisjoint(states) for part in (a, b)]
        if node.operation == "negative":
            stack.append((-sign, factor, a, may_expand))
        elif node.operation in ("add", "subtract") and any(reads):
            other = sign if node.operation == "add" else -sign
            stack += [(other, factor, b, False), (sign, factor, a, False)]
        elif node.operation == "divide" and reads[0] and (may_expand or not reads[1]):
            stack.append((sign, factor / b, a, may_expand))
        elif node.operation == "multiply" and any(reads) and (may_expand or not all(reads)):
            inner, outer = (a, b) if not reads[1] or _has_sum(a, states) else (b, a)
            if outer.operation == "negative" or (outer.constant or 0) < 0:
                sign, outer = -sign, -outer
            stack.append((sign, factor * outer, inner, may_expand))
        elif may_expand and not is_piece and (pieces := _pieces(node, states)):
            stack += [(sign * own, factor, piece, False) for own, piece in reversed(pieces)]
        else:
            flip, size = _signed(node)
            terms.append((sign * flip, factor * size))
    return terms


def _pieces(formula: Formula, states: Collection[str]) -> list[Term]:
    """The terms of a `piecewise` that holds a sum, each zero outside its own branch."""
    if formula.operation != "where" or not any(_has_sum(b, states) for b in formula.operands[1:]):
        return []
    test, first, second = formula.operands
    pieces = []
    for branch, holds in ((first, test), (second, ~test)):
        is_sum = _has_sum(branch, states)
        terms = (
            terms_of(branch, states, expand=True, is_piece=True) if is_sum else [_signed(branch)]
        )
        pieces += [(sign, fm.where(holds, term, ZERO)) for sign, term in terms if term is not ZERO]
    return pieces


def _factors(formula: Formula) -> list[Formula]:
    """Those of the numerator, with `negative` as a factor of -1."""
    found, stack = list[Formula](), [formula]
    while stack and len(found) < _MOST_TERMS:
        node = stack.pop()
        if node.operation in ("multiply", "divide", "negative"):
            stack += node.operands if node.operation == "multiply" else node.operands[:1]
            found += [-ONE] * (node.operation == "negative")
        elif node.operation == "where" and node.operands[2] is ZERO:
            stack.append(node.operands[1])
        else:
            found.append(node)
    return found


def _has_sum(formula: Formula, states: Collection[str]) -> bool:
    sums = [f for f in _factors(formula) if f.operation in ("add", "subtract")]
    return any(not part.names.isdisjoint(states) for part in sums)


def _signed(formula: Formula) -> Term:
    is_negative = sum((factor.constant or 0) < 0 for factor in _factors(formula)) % 2
    return (-1, -formula) if is_negative else (1, formula)


def factors_in(term: Formula, states: Collection[str]) -> frozenset[Formula]:
    """The factors of the numerator that read the state: a term, whatever its coefficient."""
    return frozenset(factor for factor in _factors(term) if not factor.names.isdisjoint(states))


def is_nonlinear(term: Formula, states: Collection[str]) -> bool:
    return sum(not factor.names.isdisjoint(states) for factor in _factors(term)) > 1


def transfers_of(
    contents: Contents, states: list[str], current: Callable[[Formula], Formula], are_flows: bool
) -> list[Transfer]:
    """`current` puts a formula of the file in terms of time, states and parameters."""
    rates = {r.id: current(fm.name(r.id)) for r in contents.reactions if r.stoichiometry}
    changes = {key: current(rate) for key, rate in contents.rate_rules.items()}
    read = {key for rate in [*rates.values(), *changes.values()] for key in rate.names}
    found = []
    for reaction in (r for r in contents.reactions if r.stoichiometry):
        parts = _paired(reaction, rates[reaction.id], contents, read, current)
        found += _by_direction(parts[0], states) if len(parts) == 1 and not are_flows else parts
    for key, rate in changes.items():
        # A tally that only grows, such as cumulative cases, is a flow like any other.
        is_tally = key not in rate.names and all(sign > 0 for sign, _ in terms_of(rate, states))
        found.append(Transfer(f"net_{key}", None, key, rate, is_net=not is_tally, is_jump=False))
    return found


def _paired(
    reaction: Reaction,
    rate: Formula,
    contents: Contents,
    read: set[str],
    current: Callable[[Formula], Formula],
) -> list[Transfer]:
    """What is lost is matched with what is gained in the same unit, so S + I -> 2 I is S to I."""
    gains = {key: current(gain) for key, gain in reaction.stoichiometry.items()}
    units = {}
    for key in gains:
        species = contents.species[key]
        units[key] = current(
            species.conversion / (fm.name(species.volume) if species.volume else ONE)
        )
    left = {key: gain.constant for key, gain in gains.items() if gain.constant}
    losers = [key for key, gain in gains.items() if _signed(gain)[0] < 0]
    # A species that no rate reads only counts the reaction, so people go to the others first.
    winners = sorted((key for key in left if key not in losers), key=lambda key: key not in read)
    ends: list[tuple[str | None, str | None, Formula]] = []
    for source, target in ((a, b) for a in losers for b in winners if a in left):
        if (
            units[source] is units[target]
            and (count := min(-left[source], left[target])) > _ROUNDING
        ):
            ends.append((source, target, fm.number(count) * units[source]))
            left[source] += count
            left[target] -= count
    for key, gain in gains.items():
        if key in left and abs(left[key]) <= _ROUNDING * abs(gain.constant or 0):
            continue
        rest = (fm.number(left[key]) if key in left else gain) * units[key]
        ends += [(key, None, -rest) if key in losers else (None, key, rest)] * (rest is not ZERO)
    # Fractions of one person, as in E -> 0.3 I + 0.7 A, are the chances of each destination.
    is_branching = len(losers) == 1 and gains[losers[0]] is -ONE and all(end[0] for end in ends)
    is_jump = (is_branching or [end[2] for end in ends] == [ONE]) and {*units.values()} == {ONE}
    return [
        Transfer(
            reaction.id
            if len(ends) == 1
            else "_".join(filter(None, (reaction.id, source, target))),
            source,
            target,
            count * rate,
            consumes=tuple(losers),
            is_jump=is_jump,
        )
        for source, target, count in ends
    ]


def _by_direction(transfer: Transfer, states: list[str]) -> list[Transfer]:
    """A reversible reaction as two flows, and one that is a whole derivative as a net change."""
    terms = terms_of(transfer.rate, states)
    forward, back = (fm.total(term for own, term in terms if own == sign) for sign in (1, -1))
    source, target = transfer.source, transfer.target
    if back is ZERO:
        return [transfer]
    if source is None or target is None:
        rate = transfer.rate if source is None else -transfer.rate
        return [Transfer(transfer.name, None, source or target, rate, is_net=True, is_jump=False)]
    is_reversible = fm.vanishes(forward, [source]) and fm.vanishes(back, [target])
    # A contact of the two, as in I <-> S at gamma I - beta S I, may be either way round.
    is_contact = forward is ZERO or (is_nonlinear(back, states) and target not in forward.names)
    if not is_reversible or (fm.vanishes(back, [source]) and not is_contact):
        return [transfer]
    name = f"{transfer.name}_reverse"
    reverse = Transfer(name, target, source, back, consumes=(target,), is_jump=transfer.is_jump)
    return [reverse] if forward is ZERO else [replace(transfer, rate=forward), reverse]
