"""From what a stream is said to measure, and its options, to the rules that compute it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epijax.analysis.structure import structure_of
from epijax.core.model import Model, system_of
from epijax.inference.studies.clock import Clock
from epijax.inference.studies.correlated import CORRELATED_LIKELIHOODS, Correlation
from epijax.inference.studies.delays import Delay, delay_shares, read_delay
from epijax.inference.studies.expressions import is_distribution
from epijax.inference.studies.formulas import Formula, cells_read
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.measurement import Measurement
from epijax.inference.studies.populations import doubt_about, population_of
from epijax.inference.studies.quantities import (
    FRACTION,
    POSITIVE,
    Fixed,
    Lookup,
    Quantity,
    Rule,
    Term,
    Unknown,
    within,
)
from epijax.inference.studies.registry import Registry
from epijax.inference.studies.rows import Rows, delay_day
from epijax.inference.studies.streams import Along, PerRow, Selection, Stream
from epijax.inference.studies.timeline import Timeline
from epijax.inference.studies.varying import Covariate, RandomWalk, Steps, covariate, varying
from epijax.support.errors import StudyError, brief, some

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_WEEKDAY_PRIOR = f"Dirichlet({[10] * 7})"
# A multiple of 7, so that a change on any day of a weekly row is placed exactly.
_ROW_PARTS = 28
# In longer rows, growth of 10% a day can move a truncated share by over a tenth.
_EVEN_DAYS = 3
_DEAD = re.compile(r"d|(dead|death|deceased|died).*", re.IGNORECASE)


def build_stream(
    measurement: Measurement,
    model: Model,
    rows: Rows,
    prefix: str,
    registry: Registry,
    line: Timeline,
) -> Stream:
    options = measurement.options
    columns = {
        name: Term(covariate(name, table, (), registry, line), varies=True)
        for name, table in options.get("columns", {}).items()
        if table["values"]
    }

    def per_row(key: str, default: float | None = None) -> PerRow:
        raw = options.get(key, default)
        with registry.acting_later():
            if isinstance(raw, Mapping):
                rule = varying(prefix + key, raw, (), registry, line).rule
            else:
                rule = registry.term(prefix + key, raw, (), POSITIVE).rule
        _check_per_row(prefix + key, key, rule, raw, columns)
        moving = [s for s in within(rule, Steps) if not isinstance(s.times, Fixed)]
        if moving and not measurement.is_incidence:
            registry.warnings.append(
                f"Prevalence is read at single dates, so the time of a step in {prefix}{key} has "
                "no gradient, and the fit may miss it. Fix it, or use logistic((t - day) / width)."
            )
        if not measurement.is_incidence:
            return PerRow(rule)
        if not isinstance(raw, Mapping):
            return PerRow(rule, _ROW_PARTS)
        if isinstance(rule, Steps) and not moving and _steps_within_a_row(rule, rows):
            registry.warnings.append(
                f"{prefix}{key} steps within a row, which takes the value at its middle. To "
                "average it over the row, name the table in `params`, and give that name here."
            )
        return PerRow(rule, int(bool(moving) or not isinstance(rule, Steps | RandomWalk)))

    stratum, key = options.get("stratum", ""), LIKELIHOODS[options["likelihood"]].noise
    with registry.in_stream(columns, stratum, is_repeat="replicate_of" in options):
        noise = per_row(key) if key else None
        selected, formula = _measured(measurement, model, registry)
        return Stream(
            measurement.name,
            options["likelihood"],
            measurement.is_incidence,
            selected,
            formula,
            _denominator(measurement, model, selected, formula, prefix, registry),
            noise,
            per_row("reporting", 1.0),
            per_row("background", 0.0),
            _delay(measurement, rows, prefix, registry, line.clock),
            _weekday_shares(measurement, prefix, registry) if "weekday" in options else None,
            _truncation(measurement, prefix, registry) if "truncation" in options else None,
            "limits" in options,
            _correlation(options, rows, prefix, registry, line),
        )


def _steps_within_a_row(rule: Steps, rows: Rows) -> bool:
    waits = rule.times.of({})[:, None] - rows.first
    waits = waits % rule.period if rule.period else waits
    slack = 1e-3 * rows.length
    return bool(np.any(rows.is_seen & (slack < waits) & (waits < rows.length - slack)))


def _check_per_row(name: str, key: str, rule: Rule, raw: Any, columns: Mapping[str, Term]) -> None:
    rule = columns[raw].rule if isinstance(raw, str) and raw in columns else rule
    known = rule.levels if isinstance(rule, Covariate) else rule
    if isinstance(known, Fixed) and (
        min(known.entries) < 0 or (key == "sd" and 0 in known.entries)
    ):
        raise StudyError(f"{name} must be positive.")


def _measured(
    measurement: Measurement, model: Model, registry: Registry
) -> tuple[Selection, Along | None]:
    system, texts = system_of(model), measurement.measured
    kind = "flow" if measurement.is_incidence else "compartment"
    names = system.routes if measurement.is_incidence else system.layout.compartments
    head, _, rest = texts[0].partition("[")
    is_name = texts[0] in names or not re.search(r"[-+*/^(<>`]", head) or head in names
    if len(texts) > 1 or (is_name and not re.search(r"[\])]\s*[-+*/^<>]", rest)):
        if stratum := measurement.options.get("stratum"):
            texts = tuple(
                f"{t[:-1]}, {stratum}]" if t.endswith("]") else f"{t}[{stratum}]" for t in texts
            )
        masks = system.select(texts, kind)
        return tuple((k, tuple(np.flatnonzero(mask).tolist())) for k, mask in masks.items()), None
    flows = {name: f"flow.{name}" for name in system.routes if measurement.is_incidence}
    formula = _of_states(f"What {measurement.name!r} measures", registry, flows)
    along = _scalar(formula, texts[0], measurement)
    read = {lookup.key for lookup in within(along, Lookup)}
    selected = tuple((name, ()) for name, key in flows.items() if key in read)
    if not (selected if measurement.is_incidence else any(k.startswith("state.") for k in read)):
        raise StudyError(
            f"{formula.what}, {texts[0]!r}, names no {kind}. Use: {some(list(names))}."
        )
    if "delay" in measurement.options and along.parts > 1:
        registry.warnings.append(
            f"{formula.what}: only its flows are delayed, and the rest is read when they are "
            "reported. For a share that applies when the events happen, give the model a flow."
        )
    return selected, along


def _of_states(what: str, registry: Registry, flows: Mapping[str, str]) -> Formula:
    states = {name: f"state.{name}" for name in registry.layout.compartments}
    return registry.formula(what, states | dict(flows))


def _scalar(formula: Formula, text: str, measurement: Measurement) -> Along:
    if (term := formula.read(text)).shape:
        raise StudyError(
            f"{formula.what} has shape {term.shape}. Pick a stratum, or take sum(...)."
        )
    return Along(term.rule, _ROW_PARTS if term.varies and measurement.is_incidence else 1)


def _denominator(
    measurement: Measurement,
    model: Model,
    selected: Selection,
    measure: Along | None,
    prefix: str,
    registry: Registry,
) -> Along | None:
    """By default, a chance is taken among the population and the strata of what is measured."""
    raw, name = measurement.options.get("denominator"), measurement.name
    if raw is None and not LIKELIHOODS[measurement.options["likelihood"]].has_trials:
        return None
    if raw is None and measure is not None:
        if not re.search(r"[/(]", measurement.measured[0]):
            raise StudyError(f"{name!r} needs a chance, not a count. Give it a `denominator`.")
        return None
    if raw is None:
        raw = _population(measurement, model, [key for key, _ in selected], registry)
    if isinstance(raw, list | tuple) and raw and all(isinstance(part, str) for part in raw):
        system_of(model).select(raw, "compartment")
        raw = " + ".join(f"`{t}`" if t in model.compartments else t for t in raw)
    if isinstance(raw, Mapping):
        raise StudyError("Name a covariate in `params`, and give that name as `denominator`.")
    if not isinstance(raw, str) or is_distribution(raw):
        return Along(registry.quantity(f"{prefix}denominator", raw, (), POSITIVE))
    cells = cells_read(measure.rule) if measure else {cell for _, own in selected for cell in own}
    formula = _of_states(f"The denominator of {name!r}", registry, {})
    if formula.stratum:
        cells &= set(np.flatnonzero(registry.layout.with_labels(formula.stratum, name)).tolist())
    formula = replace(formula, cells=tuple(sorted(cells)))
    text = f"`{raw}`" if raw in measurement.options.get("columns", ()) else raw
    return _scalar(formula, text, measurement)


def _population(
    measurement: Measurement, model: Model, names: list[str], registry: Registry
) -> list[str]:
    routes = model.flows
    if measurement.is_incidence:
        names = [end for k in names for end in (routes[k].source, routes[k].target) if end]
    if (population := population_of(model, names)) is None:
        raise StudyError(
            f"No flow joins what {measurement.name!r} measures to one of the model's populations. "
            "List the compartments that were sampled in `denominator`."
        )
    left = {route.source for route in routes.values()}
    dead = [k for k in population if _DEAD.fullmatch(k) and k not in (*left, *names)]
    # A wrapped ODE has no flows to tell its hosts from its vectors by.
    is_mixed = len({*map(frozenset, _sources(model))}) > 1
    if dead or is_mixed:
        registry.warnings.append(
            f"The chance in {measurement.name!r} is taken among {', '.join(population)}. If some "
            "are not sampled, as the dead and vectors are not, list the others in `denominator`."
        )
    elif doubt := doubt_about(model, population):
        registry.warnings.append(
            f"The chance in {measurement.name!r} is taken among {', '.join(population)}. {doubt} "
            "Give the number sampled from as `denominator`."
        )
    return list(population)


def _sources(model: Model) -> list[tuple[str, ...]]:
    return list(structure_of(model).sources.values()) if system_of(model).net_flows else []


def _delay(
    measurement: Measurement, rows: Rows, prefix: str, registry: Registry, clock: Clock
) -> Quantity | None:
    if "delay" not in measurement.options:
        return None
    days, day = len(rows.row_of_day), delay_day(measurement, clock)
    shares = delay_shares(prefix, measurement.options["delay"], days, day, registry)
    if isinstance(shares, Fixed) and clock.is_dated and clock.days != 1:
        registry.warnings.append(
            f"The shares in the `delay` of {measurement.name!r} are for day 0, 1, 2 and so on, "
            "whatever `time_unit` is. If they are for longer periods, list one for each day."
        )
    return shares


def _correlation(
    options: Mapping[str, Any], rows: Rows, prefix: str, registry: Registry, line: Timeline
) -> Correlation | None:
    if "correlation" not in options:
        return None
    if options["likelihood"] not in CORRELATED_LIKELIHOODS or "limits" in options:
        raise StudyError(
            f"`correlation` needs one of the likelihoods {', '.join(CORRELATED_LIKELIHOODS)}, and "
            "no `limit`. Choose one of those, or remove it."
        )
    value = registry.quantity(f"{prefix}correlation", options["correlation"], (), FRACTION)
    if isinstance(value, Fixed) and value.entries[0] == 1:
        raise StudyError(f"{prefix}correlation must be below 1.")
    gaps = np.diff(rows.middle[rows.last <= line.data_end])
    return Correlation(value, float(np.median(gaps)) if len(gaps) else 1.0)


def _truncation(measurement: Measurement, prefix: str, registry: Registry) -> Quantity | Delay:
    raw = measurement.options["truncation"]
    if isinstance(raw, Mapping) and measurement.is_incidence:
        first, last = measurement.spans
        if first.dtype.kind == "M" and (days := (last - first).astype(int)[-1]) > _EVEN_DAYS:
            registry.warnings.append(
                f"The `truncation` of {measurement.name!r} takes events as even over a row's "
                f"{days} days. That overstates the last row's share while counts rise, and "
                "understates it while they fall. Give the shares priors, or learn them from "
                "vintages."
            )
        return read_delay(prefix, "truncation", raw, registry)
    if not isinstance(raw, list | tuple | np.ndarray) or not len(raw):
        raise StudyError(
            f"`truncation` is {brief(raw)}. List the shares that the last rows hold, latest first; "
            "or set it to true, to learn them from vintages. Incidence also takes a delay, such as "
            "{ mean = 3, sd = 2 }."
        )
    return registry.quantity(f"{prefix}truncation", raw, (len(raw),), POSITIVE)


def _weekday_shares(measurement: Measurement, prefix: str, registry: Registry) -> Quantity:
    first, last = measurement.spans
    if first.dtype.kind != "M" or np.any((last - first).astype(int) > 1):
        raise StudyError(f"`weekday` needs daily, dated rows, which {measurement.name!r} lacks.")
    raw = measurement.options["weekday"]
    raw = _WEEKDAY_PRIOR if raw is True else raw
    shares = registry.quantity(f"{prefix}weekday", raw, (7,), POSITIVE, axes=(_WEEKDAYS,))
    if isinstance(shares, Fixed) and sum(shares.entries) > 0:
        return Fixed(tuple(entry / sum(shares.entries) for entry in shares.entries), (7,))
    if [unknown.free_shape for unknown in within(shares, Unknown)] == [(6,)]:
        return shares
    raise StudyError("`weekday` must be true, a Dirichlet prior, or seven weights from Monday on.")
