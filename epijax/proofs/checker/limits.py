"""Where solutions end up: facts that hold on every compact invariant set.

On such a set a smooth function is greatest somewhere, and there its rate is zero. Most steps
are that remark. With waves, the set lies in the product of the states and the circle of phases.
"""

from collections.abc import Mapping, Sequence

from epijax.proofs.checker.algebra import Quotient, Rejected, symbol, total
from epijax.proofs.checker.schema import RegionText, StepText
from epijax.proofs.checker.signs import Region
from epijax.proofs.checker.system import ONE, ZERO, System

Facts = Sequence[tuple[Quotient, str]]


def attracting(system: System, text: RegionText) -> Region:
    """A compact region that holds the global attractor.

    Each bound, moved out by any multiple of its width, is crossed inwards only. Each open side
    g > 0 has a floor below which g rises. So every compact set lies in a compact invariant one.
    """
    region, box = _bounds(system, system.starts, text["bounds"])
    if any(relation == "=" for _, relation in box):
        raise Rejected("its attracting region has an equation among its bounds")
    open_sides = [g for g, relation in system.sides if relation == ">"]
    if len(open_sides) != len(text["floors"]):
        raise Rejected("it does not give one floor for each open side of the starts")
    for g, floor in zip(open_sides, map(system.parameters.read, text["floors"]), strict=True):
        system.starts.require(floor, ">", "a floor is positive")
        below = system.starts.given(floor - g, ">")
        below.require(system.rate(g), ">", "a population rises when it is below its floor")
        region = region.given(g - floor, ">=")
    walls = [g for g, _ in [*box, *system.sides]] + [-g for g, r in system.sides if r == "="]
    holds = system.parameters.holds
    walls = [g for g in walls if all(holds(-g.derivative(x), ">=") for x in system.states)]
    for x in system.states:
        if not any(holds(-g.derivative(x), ">") for g in walls):
            raise Rejected(f"it gives no upper bound for {x}")
    system.trusted.add("attractor")
    return region


def follow(system: System, region: Region, steps: Sequence[StepText]) -> Region:
    """The region, narrowed by each step in turn."""
    for step in steps:
        if set(step) == {"bounds"}:
            region, _ = _bounds(system, region, step["bounds"])
            continue
        if set(step) == {"comparison"}:
            gone = _comparison(system, region, step["comparison"])
        elif set(step) == {"weights"}:
            gone = _linear_function(system, region, step["weights"])
        else:
            raise Rejected("a step is not one of bounds, comparison and weights")
        for x in gone:
            region = region.pin(x, ZERO)
    return region


def falling(system: System, region: Region, text: str) -> Region:
    """LaSalle's principle. What this adds holds on limit sets, but not on all invariant sets.

    The function must fall on all starts, since a solution may approach the region from outside.
    """
    rate = system.rate(system.starts.read(text))
    system.starts.require(-rate, ">=", f"{text} never rises")
    system.trusted.add("lasalle")
    for x in [x for x in system.states if region.given(symbol(x), ">").holds(-rate, ">")]:
        region = region.pin(x, ZERO)
    return region


def _bounds(
    system: System, region: Region, widths: Mapping[str, str]
) -> tuple[Region, list[tuple[Quotient, str]]]:
    """Bounds g >= 0 that hold together: whichever is broken most, in its own width, mends.

    Equations are two such sets of bounds.
    """
    bounds = [system.linear(text, region) for text in widths]
    relations = {relation for _, relation in bounds}
    if ">" in relations or len(relations) > 1:
        raise Rejected("the bounds of a step must all be weak inequalities, or all equations")
    gaps = []
    for (g, _), width in zip(bounds, map(system.parameters.read, widths.values()), strict=True):
        system.parameters.require(width, ">", "a width is positive")
        gaps.append(g / width)
    for signed in [gaps, [-g for g in gaps]] if "=" in relations else [gaps]:
        for text, g in zip(widths, signed, strict=True):
            if region.holds(g, ">="):
                continue
            broken = region.given(-g, ">")
            for other in signed:
                broken = broken if other is g else broken.given(other - g, ">=")
            broken.require(system.rate(g), ">", f"solutions move towards {text}")
    for g, relation in bounds:
        present = [x for x in system.states if x in g.names]
        if relation == "=" and len(present) == 1 and not g.derivative(present[0]).names:
            region = region.pin(present[0], -g.at({present[0]: ZERO}) / g.derivative(present[0]))
        else:
            region = region.given(g, relation)
    return region, bounds


def interior(system: System, region: Region, sides: Facts) -> Region:
    """With g > 0 for each compartment or side g that has g' > 0 where g = 0.

    An invariant set cannot touch such a side: its orbit would have come from outside.
    """
    pinned = dict(region.pinned)
    empty = [x for x in system.states if x not in pinned and not region.holds(symbol(x), ">")]
    touched = [g for g, relation in sides if relation == ">=" and g.names & {*system.states}]
    while True:
        filled = [x for x in empty if region.pin(x, ZERO).holds(system.field[x], ">")]
        left = [
            g for g in touched if not filled and region.given(g, "=").holds(system.rate(g), ">")
        ]
        if not (filled or left):
            return region
        empty, touched = (
            [x for x in empty if x not in filled],
            [g for g in touched if g not in left],
        )
        for g in [*map(symbol, filled), *left]:
            region = region.given(g, ">")


def with_infection(system: System, region: Region, core: Sequence[str], sides: Facts) -> Region:
    """The points of invariant sets at which some of `core` is positive. There all of it is."""
    everywhere = region
    for x in core:
        spread = interior(system, region.given(symbol(x), ">"), system.sides)
        for y in core:
            spread.require(symbol(y), ">", f"infection spreads from {x} to {y}")
        everywhere = everywhere.given(symbol(x), ">")
    return interior(system, everywhere, sides)


def infected_among(system: System, names: Sequence[str]) -> list[str]:
    if not names or len(set(names)) != len(names) or not set(names) <= set(system.infected):
        raise Rejected("a step does not name distinct infected compartments")
    return list(names)


def _comparison(system: System, region: Region, names: Sequence[str]) -> list[str]:
    """These compartments vanish: they grow no faster than under F - V, which does not grow."""
    core = infected_among(system, names)
    if system.threshold != "R0 < 1" and (system.threshold != "R0 <= 1" or system.waves):
        raise Rejected("comparison with F - V needs R0 < 1, or R0 <= 1 and constant rates")
    system.trusted |= {"periodic_r0" if system.waves else "r0", "perron"}
    gaps = [total(system.jacobian[x, y] * symbol(y) for y in core) - system.field[x] for x in core]
    for x, gap in zip(core, gaps, strict=True):
        region.require(gap, ">=", f"{x}' is at most its linear part")
    if system.threshold == "R0 <= 1":
        system.require_irreducible(core)
        infected = with_infection(system, region, core, region.facts)
        if not any(infected.holds(gap, ">") for gap in gaps):
            raise Rejected("it does not show that infection falls when R0 = 1")
    return core


def _linear_function(system: System, region: Region, weights: Mapping[str, str]) -> list[str]:
    """These compartments vanish: a sum of them with positive weights falls unless it is zero."""
    core = infected_among(system, list(weights))
    values = {x: system.parameters.read(text) for x, text in weights.items()}
    for weight in values.values():
        system.parameters.require(weight, ">", "the Lyapunov function has positive weights")
    rate = total(weight * system.field[x] for x, weight in values.items())
    infected = with_infection(system, region, core, region.facts if system.threshold else ())
    if system.r0_power and system.threshold in ("R0 < 1", "R0 <= 1"):
        infected = infected.given(
            ONE - system.r0_power, ">" if system.threshold == "R0 < 1" else ">="
        )
    infected.require(-rate, ">", "the Lyapunov function falls")
    return core


def require_state(region: Region, state: Mapping[str, Quotient], name: str) -> None:
    for x, value in state.items():
        region.require(symbol(x) - value, "=", f"{x} tends to its {name} value")


def persistent(
    system: System, region: Region, names: Sequence[str], boundary: Sequence[StepText]
) -> Region:
    """The region that holds the attractor of the starts with infection in these compartments."""
    core = infected_among(system, names)
    if system.free is None:  # Infection arrives from outside, so no invariant set is without it.
        region = interior(system, region, system.sides)
        for x in core:
            region.require(symbol(x), ">", f"{x} is positive on the attractor")
        return region
    none = dict.fromkeys(core, ZERO)
    if system.threshold != "R0 > 1":
        raise Rejected("persistence needs R0 > 1")
    if not set(system.entered) <= set(core) or any(system.field[x].at(none).scale for x in core):
        raise Rejected(f"{', '.join(core)} are not all the compartments that transmit")
    system.require_irreducible(core)
    system.require_infected_starts(core, system.free)
    without = region
    for x in core:
        without = without.pin(x, ZERO)
    require_state(follow(system, without, boundary), system.free, "disease-free")
    system.trusted |= {"periodic_r0" if system.waves else "r0", "persistence"}
    return with_infection(system, region, core, system.sides)
