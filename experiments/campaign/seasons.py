"""Periodic forcing for a drawn model: seasons, campaigns and pulses."""

from dataclasses import replace

from .draft import YEAR, Draft
from .spec import NUMBER, RATE, TIME, Forcing, Pulse

WINDOWS = ("window", "interval", "steps", "steps called")
"""One window in each period, written in four ways."""
BRIEF = (*WINDOWS, "window", "spike")
SEASONS = ("cosine", "cosine", "half wave", "rectified sine", "table", "interpolated")


def add_forcing(draft: Draft) -> None:
    """One or two kinds of forcing, with a common period."""
    draft.param("T", draft.pick((YEAR,) * 5 + (365.25, 28.0, 2 * YEAR, 4 * YEAR)), TIME)
    choices = [_season, _season, _season, _mass_treatment]
    if "V" in draft.hosts:
        choices += [_vaccination] * 8
    if "Sv" in draft.others:
        choices += [_vector_season, _vector_season, _spraying]
    if "Lambda" in draft.params:
        choices.append(_birth_season)
    for add in dict.fromkeys(draft.pick(choices) for _ in range(draft.pick((1, 1, 2)))):
        add(draft)


def _start(draft: Draft, name: str, width: float = 0.0, may_be_zero: bool = True) -> str:
    day = draft.rng.integers(1, draft.params["T"] - width - 1)
    return draft.param(f"{name}_start", float(day * (not may_be_zero or draft.chance(0.8))), TIME)


def _width(draft: Draft, shape: str) -> float:
    """In days: from one, or half of one for a spike."""
    period = draft.params["T"]
    if shape == "spike":
        return draft.between(0.5, period / 20)
    return float(round(draft.between(1, period / 2))) if shape in WINDOWS else 0.0


def _force(
    draft: Draft, name: str, flows: list[str], shape: str, width: float, low: float, high: float
) -> None:
    """Multiply some flows by a new forcing."""
    count = draft.pick((4, 12, 52)) if shape in ("table", "interpolated") else 0
    levels = tuple(draft.rng.random(count).round(2).tolist())
    start = _start(draft, name, width, may_be_zero=not shape.startswith("steps"))
    lasts = draft.param(f"{name}_width", width, TIME)
    draft.forcings.append(Forcing(name, shape, low, high, start, lasts, levels))
    for flow in map(draft.flows.get, flows):
        draft.flows[flow.name] = replace(flow, rate=("*", name, flow.rate))


def _pulse(draft: Draft, name: str, sources: list[str], target: str | None) -> None:
    fraction = draft.param(f"{name}_fraction", draft.between(0.1, 0.95), NUMBER)
    start = _start(draft, name)
    draft.pulses += [Pulse(f"{name}_{one}", one, target, fraction, start) for one in sources]
    draft.kinds.append("pulse")


def _season(draft: Draft) -> None:
    shape = draft.pick_kind(SEASONS * 2 + BRIEF)
    width, swing = _width(draft, shape), draft.between(0.05, 0.9)
    low, high = 1 - swing, 1 + swing
    if shape in ("half wave", "rectified sine") and draft.chance(0.5):
        low = 0.0
    elif shape in BRIEF:
        # A gathering, or a closure.
        low, high = 1.0, draft.pick((draft.between(2, 10), 1 - swing, 0.0))
    infections = [name for name, flow in draft.flows.items() if flow.is_infection]
    _force(draft, "season", infections, shape, width, low, high)


def _campaign(draft: Draft, name: str, source: str, target: str) -> None:
    """A pulse, or a brief flow that reaches a like share of the source."""
    if draft.chance(0.4):
        _pulse(draft, name, [source], target)
        return
    shape = draft.pick_kind(BRIEF)
    width = _width(draft, shape)
    effort = draft.param(f"{name}_rate", draft.between(0.2, 3) / width, RATE)
    draft.move(f"{name}_doses", source, target, effort)
    _force(draft, name, [f"{name}_doses"], shape, width, 0.0, 1.0)


def _vaccination(draft: Draft) -> None:
    del draft.flows["vaccination"], draft.params["nu"], draft.dimensions["nu"]
    _campaign(draft, "campaign", "S", "V")


def _mass_treatment(draft: Draft) -> None:
    target = "Q" if "Q" in draft.hosts else draft.flows["recovery"].target
    _campaign(draft, "screening", "I", target)


def _spraying(draft: Draft) -> None:
    _pulse(draft, "spraying", [name for name in draft.others if name != "W"], None)


def _vector_season(draft: Draft) -> None:
    _force(draft, "rains", ["emergence"], draft.pick_kind(SEASONS), 0.0, draft.between(0.02, 1), 2)


def _birth_season(draft: Draft) -> None:
    shape = draft.pick_kind(SEASONS + BRIEF)
    width = _width(draft, shape)
    _force(
        draft, "breeding", ["birth"], shape, width, 0.0, draft.params["T"] / width if width else 2
    )
