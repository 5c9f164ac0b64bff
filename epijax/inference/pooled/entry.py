"""`ej.forecast_regions`: check the call, filter the model, and correct it by its past errors."""

import datetime
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epijax.core.model import Model, system_of
from epijax.inference.forecast import HUB_LEVELS
from epijax.inference.pooled.discrepancy import MEDIAN, Outlook, averaged, outlook
from epijax.inference.pooled.kalman import Mechanism, Settings
from epijax.inference.pooled.learning import STEPS, learn_settings, projections
from epijax.inference.pooled.panel import Panel, panel_of, with_history
from epijax.inference.pooled.predictors import Predictors
from epijax.inference.pooled.result import RegionalForecast
from epijax.inference.pooled.tables import WEEK, Weekly, weekly
from epijax.inference.studies.clock import as_date
from epijax.support.checks import check_size, checked_count
from epijax.support.display import pd
from epijax.support.errors import DataError, StudyError, brief, some, unknown_name, warn
from epijax.support.types import Frame

PARTS = ("model", "mixture", "discrepancy", "pooling", "calendar", "revisions")
_DEPLETIONS = (1.0, 1 / 3)
"""Until a season peaks, counts hardly show how fast it uses up the susceptible."""
_LEAP, _LEAP_WEEKS, _LONGEST_RISE = 4, 8, 26
_RECENT_WEEKS, _TOTAL_SLACK = 8, 0.05
MAX_STEPS, MAX_REGIONS, MAX_CELLS = 52, 2_000, 2_000_000


def forecast_regions(
    model: Model,
    data: Frame,
    *,
    populations: Mapping[str, float],
    reference_date: str | datetime.date,
    flow: str,
    transmission: str,
    learn: Sequence[str] = (),
    history: "Frame | None" = None,
    horizon: int = 4,
    total: str | None = None,
    target: str | None = None,
    without: Collection[str] = (),
) -> RegionalForecast:
    """Forecast weekly counts in each region, for `horizon` weeks from the one ending on that date.

    `data` has the columns `location`, `date` (a week's last day), `value` and, for vintages,
    `as_of`. Only rows from before `reference_date` are read. `history` has the same columns, for
    past seasons of any indicator that rises and falls with the counts.

    Counts are taken as proportional to `flow`, in a model whose time is in days. A Kalman filter
    follows each region's infected and its `transmission` parameter. That parameter's mean, those in
    `learn` and the filter's own settings minimise the errors of past forecasts. A regression over
    all regions and seasons corrects what remains, and its errors give the quantiles. They are
    averaged with those of a model that has three times the susceptible. Nothing is random.

    `total` names the sum of the regions, which is then forecast too. `without` takes out any of
    "model", "mixture", "discrepancy", "pooling", "calendar" and "revisions", to measure its worth.
    """
    learn, without = _names(learn), _names(without)
    mechanism = _checked_mechanism(model, flow, transmission, learn)
    learn = [name for name in learn if name != transmission]
    if unknown := [part for part in without if part not in PARTS]:
        raise StudyError(unknown_name("part", unknown[0], PARTS))
    regions, sizes = _checked_populations(populations, total)
    horizon = checked_count(horizon, "horizon", 1, MAX_STEPS, StudyError)
    if (reference := as_date(reference_date)) is None or np.isnat(reference):
        raise StudyError(
            f"`reference_date` must be a date such as 2024-11-23, not {brief(reference_date)}."
        )
    counts = weekly(data, "data", regions, reference)
    steps = _steps(counts.dates[-1], reference, horizon)
    panel = panel_of(counts, sizes, revise="revisions" not in without)
    if history is not None:
        past = weekly(history, "history", regions, reference)
        panel = with_history(panel, past, gap=max(steps[-1], STEPS))
    remedy = "Give fewer regions or seasons."
    check_size(panel.logs.size, "The weeks of all regions", remedy, DataError, MAX_CELLS)

    if "model" in without:
        level = pd.DataFrame(panel.logs).ewm(alpha=0.7).mean().fillna(0).to_numpy()
        courses, learned = [np.broadcast_to(level, (steps[-1] + 1, *level.shape))], {}
    else:
        settings = learn_settings(mechanism, learn, panel)
        factors = _DEPLETIONS[:1] if "mixture" in without else _DEPLETIONS
        members = (settings._replace(share=settings.share * factor) for factor in factors)
        courses = [projections(mechanism, member, panel, steps[-1]) for member in members]
        learned = _plain(settings)
    predictors = [Predictors(panel, expected, without) for expected in courses]
    weeks = [_counts(averaged([outlook(p, step) for p in predictors]), panel) for step in steps]
    quantiles = dict(zip([*regions, total], np.stack(weeks, axis=1), strict=True))
    observed = pd.DataFrame(counts.values, counts.dates, regions)
    if total is not None:
        observed[total] = observed.sum(axis=1, skipna=False)
    doubts = _doubts(counts, panel, regions, steps[0])
    doubts += _unfollowed(panel, regions, weeks[0][:-1])
    if total is not None:
        doubts += _other_total(data, total, observed, reference)
    warn(*doubts)
    dates = reference + WEEK * np.arange(horizon)
    kept = {name: quantiles[name] for name in observed}
    return RegionalForecast(kept, target or flow, dates, observed, learned, tuple(doubts))


def _counts(week: Outlook, panel: Panel) -> np.ndarray:
    """Whole quantiles for each region, and then for their total."""
    counts = np.clip(panel.means[:, None] * np.exp(week.logs) - 1, 0, panel.populations[:, None])
    summed = np.log1p(counts.sum(axis=0))
    total = np.expm1(summed[MEDIAN] + week.shared * (summed - summed[MEDIAN]))
    # The longer a region has reported doubtful zeros, the likelier that they are its record.
    counts[(panel.zeros / (panel.zeros + 3))[:, None] > HUB_LEVELS] = 0
    return np.rint(np.vstack([counts, total])).astype(int)


def _plain(settings: Settings) -> dict[str, float]:
    values = settings.params | {
        "seasonal amplitude": np.hypot(*settings.wave),
        "share in a mean week": settings.share,
        "persistence of the drift": settings.persistence,
        "sd of the drift": settings.drift_sd,
        "sd of the infected": settings.infected_sd,
    }
    return {name: float(value) for name, value in values.items()}


def _doubts(counts: Weekly, panel: Panel, regions: list[str], first_step: int) -> list[str]:
    last, names, doubts = counts.dates[-1], np.array(regions), []
    if first_step > 1:
        doubts.append(f"The data end on {last}, so horizon 0 is already {first_step} weeks ahead.")
    is_absent = np.isnan(counts.values).all(axis=0)
    if is_absent.any():
        doubts.append(
            f"There is no count at all for {some(names[is_absent])}, so that forecast is a guess "
            "from the population, and any total includes it. Check the names in `location`."
        )
    if len(silent := names[np.isnan(counts.values[-1]) & ~is_absent]):
        doubts.append(f"There is no count for the week to {last} in {some(silent)}.")
    if len(zeros := names[panel.zeros > 0]):
        doubts.append(
            f"The counts fell straight to zero in {some(zeros)}. Those zeros are taken as missing, "
            "and only the lower quantiles allow for more of them."
        )
    if len(leaps := names[_leaps(panel)[-1]]):
        doubts.append(
            f"The count for the week to {last} is over {_LEAP} times the one before, or under "
            f"1/{_LEAP} of it, in {some(leaps)}. The forecast may not follow it, and its bands do "
            "not allow for that. Check the count, and leave it empty if it is a fault."
        )
    if len(crowded := names[(counts.values > panel.populations[None]).any(axis=0)]):
        doubts.append(
            f"Counts exceed the population in {some(crowded)}, and forecasts are cut off there. "
            "Give `populations` in people."
        )
    positive = counts.values[counts.values > 0]
    if 2 * np.count_nonzero(positive % 1) > len(positive):
        doubts.append(
            "Most values are not whole numbers, but they are taken as counts, with the noise of "
            "counts, and the quantiles are rounded. Turn rates or shares into counts."
        )
    changes = np.diff(counts.values, axis=0)
    rises, falls = np.sum(changes > 0, axis=0), np.sum(changes < 0, axis=0)
    if len(totals := names[(rises >= _LONGEST_RISE) & (10 * falls <= rises)]):
        doubts.append(
            f"The values hardly ever fall in {some(totals)}, but are taken as each week's new "
            "counts. If they are running totals, give their differences."
        )
    if len(counts.dates) < 52:
        doubts.append(
            f"There are only {len(counts.dates)} weeks of counts. The size of a usual season is "
            "judged from them, so give a year or more."
        )
    return doubts


def _other_total(data: Frame, total: str, observed: Frame, reference: np.datetime64) -> list[str]:
    """The total's own rows are not fitted, but a forecast of it would be scored against them."""
    try:
        own = weekly(data, "data", [str(total)], reference)
    except DataError:
        return []
    both = pd.DataFrame({"own": pd.Series(own.values[:, 0], own.dates), "summed": observed[total]})
    given, added = both.dropna().tail(_RECENT_WEEKS).sum()
    if abs(given - added) <= _TOTAL_SLACK * max(given, added):
        return []
    return [
        f"In recent weeks, the rows of {total} hold {given:,.0f}, but the regions add up to "
        f"{added:,.0f}. The forecast is of that sum. Name every region in `populations`, once."
    ]


def _unfollowed(panel: Panel, regions: list[str], first: np.ndarray) -> list[str]:
    """The filter discounts a leap as an outlier, and may do so for weeks after it has held."""
    newest = panel.means * np.exp(panel.logs[-1]) - 1
    is_outside = (newest < first[:, 1]) | (newest > first[:, -2])
    leaps = _leaps(panel)[-_LEAP_WEEKS:]
    if not len(names := np.array(regions)[is_outside & leaps.any(axis=0) & ~leaps[-1]]):
        return []
    return [
        f"The counts leapt or fell over {_LEAP}-fold in one of the last {_LEAP_WEEKS} weeks in "
        f"{some(names)}, and the newest is outside the first 95% band. The forecast may not have "
        "followed them. If the reporting changed, put the earlier counts on the new scale."
    ]


def _leaps(panel: Panel) -> np.ndarray:
    """By week and region, whether a count is far from the last, beyond counting noise."""
    logs, variance = panel.logs[panel.start :], panel.noise[panel.start :]
    before = pd.DataFrame(logs).ffill().shift().to_numpy()
    noise = np.sqrt(variance + np.roll(variance, 1, axis=0))
    return np.abs(logs - before) > np.maximum(np.log(_LEAP), 4 * noise)


def _steps(last: np.datetime64, reference: np.datetime64, horizon: int) -> range:
    if rest := (reference - last) % WEEK:
        raise StudyError(
            f"`reference_date` must be the last day of a week of the data, and {reference} is not. "
            f"The nearest are {reference - rest} and {reference - rest + WEEK}."
        )
    first = int((reference - last) // WEEK)
    if first + horizon - 1 > MAX_STEPS:
        raise StudyError(
            f"The data end on {last}, and the forecast would reach {first + horizon - 1} weeks "
            f"past that, above the limit of {MAX_STEPS}. Give newer data, or an earlier date."
        )
    return range(first, first + horizon)


def _names(raw: Collection[str]) -> list[str]:
    return [raw] if isinstance(raw, str) else list(dict.fromkeys(raw))


def _checked_mechanism(model: Model, flow: str, transmission: str, learn: list[str]) -> Mechanism:
    system_of(model)
    if model.strata or model.period is not None:
        raise StudyError(
            "Give a model of one region, without strata or a period: the regions come from the "
            "data, and the seasons are learned."
        )
    if flow not in model.flows:
        raise StudyError(unknown_name("flow", flow, model.flows))
    for name in (transmission, *learn):
        if name not in model.params:
            raise StudyError(unknown_name("parameter", name, model.params))
        if not isinstance(value := model.params[name], float) or value <= 0:
            raise StudyError(f"To be learned, {name} must be a number above 0, not {brief(value)}.")
    if not sum(model.initial[name] for name in model.infected) > 0:
        raise StudyError("The model must start with some infected. Set them in its `initial`.")
    return Mechanism(model, flow, transmission)


def _checked_populations(
    populations: Mapping[str, float], total: str | None
) -> tuple[list[str], np.ndarray]:
    try:
        pairs = [(str(name), float(size)) for name, size in populations.items() if name != total]
    except (AttributeError, TypeError, ValueError):
        raise StudyError(
            f"`populations` must map each region to its people, not {brief(populations)}."
        ) from None
    if not 0 < len(dict(pairs)) == len(pairs) <= MAX_REGIONS:
        raise StudyError(f"`populations` must name from 1 to {MAX_REGIONS:,} regions, once each.")
    if bad := [name for name, size in pairs if not 1 <= size < np.inf]:
        raise StudyError(f"The population of {some(bad)} must be a number of people, 1 or more.")
    return [name for name, _ in pairs], np.array([size for _, size in pairs])
