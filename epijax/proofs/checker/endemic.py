"""Stability of the endemic state, on the region that holds the attractor of infected starts."""

import itertools
from collections.abc import Mapping, Sequence

from epijax.proofs.checker.algebra import Polynomial, Quotient, Rejected, TooLarge, symbol, total
from epijax.proofs.checker.limits import follow, require_state
from epijax.proofs.checker.schema import LyapunovText
from epijax.proofs.checker.signs import Region
from epijax.proofs.checker.system import ONE, ZERO, System, blocks

_LARGEST_BLOCK = 5


def lyapunov(system: System, region: Region, text: LyapunovText) -> None:
    """The attractor is one equilibrium, x_star.

    V' = -sum a (r - 1 - log r) - sum b q**2 with a, b >= 0, and V' = 0 on no invariant set but
    x_star. Every orbit of the attractor then begins and ends there, so V is constant along it.
    """
    stars = {x: symbol(f"{x}_star") for x in system.states}
    region = region.naming([f"{x}_star" for x in system.states])
    for g, relation in region.facts:
        if not g.names.isdisjoint(stars):
            region = region.given(g.at(stars), relation)
    for f in system.field.values():
        region = region.given(f.at(stars), "=")

    parts = [system.rate(region.read(text["rational"]))]
    for weight, argument in (map(region.read, pair) for pair in text["logarithms"]):
        region.require(argument, ">", "V takes logarithms of positive numbers")
        if not system.is_constant(weight):
            raise Rejected("the weight of a logarithm in V is not constant")
        parts.append(weight * system.rate(argument) / argument)

    zeros: list[tuple[Quotient, Quotient]] = []  # Where V' = 0, one of each pair is 0.
    logarithms: dict[Polynomial, list[Quotient]] = {}
    for a, r in (map(region.read, pair) for pair in text["ratios"]):
        region.require(r, ">", "each ratio in V' is positive")
        if abs(r.scale) != 1:
            raise Rejected("a ratio in V' has a number as a factor")
        for factor, power in r.factors.items():
            logarithms.setdefault(factor, []).append(a * Quotient(power))
        parts.append(a * (r - ONE))
        zeros.append((a, r - ONE))
    for b, q in (map(region.read, pair) for pair in text["squares"]):
        parts.append(b * q * q)
        zeros.append((b, q))
    for weight, _ in zeros:
        region.require(weight, ">=", "each term of V' is at most 0")
    for weights in logarithms.values():
        region.require(total(weights), "=", "the logarithms in V' cancel")
    region.require(total(parts), "=", "V' is the stated sum")

    for x, value_text, place, cofactor_text in text["lasalle"]:
        if x not in stars or not 0 <= place < len(zeros):
            raise Rejected("LaSalle's step names no compartment or no equation")
        (weight, zero), value = zeros[place], region.read(value_text)
        gap, cofactor = symbol(x) - value, region.read(cofactor_text)
        statement = f"V' = 0 gives {x} = {value_text}"
        region.require(weight * cofactor, "!=", statement)
        region.require(zero - cofactor * gap, "=", statement)
        region = region.pin(x, value)
        zeros.append((ONE, system.rate(gap)))
    require_state(follow(system, region, text["steps"]), stars, "endemic")
    system.trusted.add("lasalle")


def _reduced(system: System, values: Mapping[str, str]) -> dict[str, Quotient]:
    """The equations without each x for which x - value is zero from the start, or decays."""
    field = dict(system.field)
    for x, text in values.items():
        gap, _ = system.linear(f"{x} = {text}", system.starts)
        value = symbol(x) - gap
        if x not in field or not value.names.isdisjoint({x, *system.states} - ({*field} - {x})):
            raise Rejected(f"{x} is not written in terms of the compartments that remain")
        rate = total(gap.derivative(y) * f for y, f in field.items())
        if not system.starts.holds(gap, "="):
            decay = -rate.derivative(x)
            if not system.is_constant(decay) or (rate + decay * gap).scale:
                raise Rejected(f"{x} - ({text}) does not decay at a constant rate")
            system.parameters.require(decay, ">", f"{x} tends to {text}")
        field = {y: f.at({x: value}) for y, f in field.items() if y != x}
    return field


def _blocks(field: Mapping[str, Quotient]) -> list[tuple[str, ...]]:
    return blocks(list(field), [(x, y) for x in field for y in field if y in field[x].names])


def routh_hurwitz(system: System, region: Region, eliminated: Mapping[str, str]) -> None:
    """Every equilibrium in the region is stable, by Lienard and Chipart's form of the test."""
    field = _reduced(system, eliminated)
    for f in system.field.values():
        region = region.given(f, "=")
    region = _on_plane(system, region, eliminated)
    for block in _blocks(field):
        n = len(block)
        if n > _LARGEST_BLOCK:
            raise TooLarge(f"the Jacobian has a block of more than {_LARGEST_BLOCK} rows")
        minus = {(x, y): -field[x].derivative(y) for x in block for y in block}
        a = {
            k: total(
                _determinant([[minus[x, y] for y in chosen] for x in chosen])
                for chosen in itertools.combinations(block, k)
            )
            for k in range(n + 1)
        }
        for k in range(n, 0, -1):
            region.require(a[k], ">", f"the characteristic polynomial has a{k} > 0")
        for k in range(n - 1, 1, -2):
            minor = [[a.get(2 * j - i + 1, ZERO) for j in range(k)] for i in range(k)]
            region.require(_determinant(minor), ">", f"Hurwitz's determinant {k} is positive")
    system.trusted.add("hurwitz")


def _on_plane(system: System, region: Region, eliminated: Mapping[str, str]) -> Region:
    for x, text in eliminated.items():
        region = region.given(symbol(x) - system.starts.read(text), "=")
    return region


def dulac(system: System, region: Region, eliminated: Mapping[str, str], multiplier: str) -> None:
    """No cycle: the equations are planar, apart from linear ones that feed nothing back.

    The region is convex, so it holds the inside of any cycle. With `routh_hurwitz`, each limit
    set holds a stable equilibrium. Basins are open and the starts connected, so there is one.
    """
    field = _reduced(system, eliminated)
    region = _on_plane(system, region, eliminated)
    main = [
        block
        for block in _blocks(field)
        if len(block) > 1 or not system.is_constant(field[block[0]].derivative(block[0]))
    ]
    plane = main[0] if main else ()
    weight, others = region.read(multiplier), set(system.states) - set(plane)
    reads_others = any(g.names & others for g in [weight, *(field[x] for x in plane)])
    if len(main) != 1 or len(plane) > 2 or reads_others:
        raise Rejected("the equations do not reduce to a plane")
    if len(plane) == 2:
        divergence = total((weight * field[x]).derivative(x) for x in plane)
        region.require(-divergence, ">", "the divergence in Dulac's criterion is negative")
    system.trusted.add("dulac")


def _determinant(rows: Sequence[Sequence[Quotient]]) -> Quotient:
    if not rows:
        return ONE
    return total(
        Quotient((-1) ** j) * entry * _determinant([[*row[:j], *row[j + 1 :]] for row in rows[1:]])
        for j, entry in enumerate(rows[0])
        if entry.scale
    )
