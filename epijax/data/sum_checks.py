"""Signs that a sum, a count or a run of rows means nothing, or takes some cases twice."""

import itertools
import re
from collections import Counter

import numpy as np

from epijax.data.header import column_kind
from epijax.data.layout import check_sections
from epijax.data.ledger import Ledger
from epijax.data.messages import option
from epijax.data.nesting import DATES_COMPARED, nested_parts
from epijax.data.numbers import MISSING, to_number
from epijax.data.options import Options
from epijax.data.records import Records
from epijax.data.series import Series
from epijax.data.spellings import TOTAL, names_new_counts, plain, words
from epijax.data.table import Column, group_numbers
from epijax.data.value_columns import is_label
from epijax.data.vintages import named_vintage
from epijax.data.window import in_window
from epijax.support.errors import brief, some

_SHARE = r"\b(percent(age)?|pct|proportion|positivity|prevalence|ratio)\b|%"
_RATE = r"\b(rates?|taux|tasa|inzidenz)\b|\bper ?(\d|capita|million|thousand)"
_ROLLING = r"\b(rolling|moving)\b|\b(7|14|28) ?(d|days? (sum|total)|tage)\b"
_STOCK = (
    r"\b(currently|occupied|occupancy|census)\b|^(patients )?in (hospital|icu)$|^active( cases)?$"
)
_QUANTITY = r"(indicator|metric|measure|variable|signal|statistic|unit|date type)( name)?"
# Deaths and recoveries are parts of one whole, but neither adds to the cases.
_CASES = r"((new|total|confirmed) )?(cases?|confirmed)"
_NOT_CASES = r"((new|total) )?(deaths?|recovered|tests|admissions|hospitali[sz]ations)"
_GROUP = r"(region|area|country|state|county|province|district|location|sex|age group)( name)?"
_LEVEL_HEADING = r"((geo|geography|geographic|area|location|region) ?)?(type|level)"
_LEVEL = r"nation(al)?|country|state|region(al)?|province|county|district|[lu]tla|hhs|hrr|msa"
_PART = r"\b(of which|of whom|thereof|davon|darunter|dont|di cui|waarvan)\b"
# A date of report is not here: cases by onset and report are parts, and do add up.
_ISSUED = r"publi|updat|releas|extract|revis|download|snapshot"
_STAGE = r"provisional|preliminary|final|revised"
_CASE_ID = r"((case|patient|record) ?)?id"
_COUNT = r"(new |number of )?(cases|deaths)|count|freq(uency)?|anzahl ?(fall)?|fallzahl|casos"
_MOST_LABELS = 5000


def check_sum_of_groups(records: Records, groups: np.ndarray, options: Options) -> None:
    """Warn of sums of rows that overlap or are unlike. `groups` numbers the records' dates."""
    ledger, narrow = records.ledger, f"narrow it with {option('where')}"
    if records.date_heading and re.search(f"{_SHARE}|{_RATE}", words(records.name)):
        ledger.warn(
            f"{brief(records.name)} seems to be a rate or a share, and the sum of the groups' is "
            f"not that of the whole. Add up counts instead, or {narrow}."
        )
    for column in records.labels:
        is_open = not records.table.has_among(column, options.where)
        is_quantity = is_open and (
            re.fullmatch(_QUANTITY, words(column.name)) or _lists_quantities(column, records.rows)
        )
        if is_quantity and len(texts := column.distinct(records.rows)) > 1:
            ledger.warn(
                f"The sum mixes the quantities in column {brief(column.name)} ({some(texts)}). "
                f"Name those that belong together in {option('where')}."
            )
    if sign := _total_among_parts(records, groups) or _versions(records, groups, options):
        ledger.warn(f"{sign}. The sum may count cases twice: {narrow}.")
    elif (records.labels or options.cumulative) and _has_repeats(records, groups, options):
        ledger.warn("Some rows have the same date and labels. The sum counts each of them.")


def _lists_quantities(column: Column, rows: np.ndarray) -> bool:
    names = [words(text) for text in column.distinct(rows)] if len(column.cells) < 30 else []
    return all(any(re.fullmatch(kind, name) for name in names) for kind in (_CASES, _NOT_CASES))


def check_one_group(records: Records, options: Options) -> None:
    """Warn if rows that share no date, and so raise no error, are of different things."""
    check_sections(records.ledger, records.rows[in_window(records.times, options.since, None)])
    pattern = _QUANTITY if options.sum else f"{_QUANTITY}|{_GROUP}"
    for column in records.labels:
        is_open = not records.table.has_among(column, options.where)
        if is_open and re.fullmatch(pattern, words(column.name)):
            texts = [text for text in column.distinct(records.rows) if text]
            if len(set(map(plain, texts))) > 1 and column_kind(column) == "text":
                records.ledger.warn(
                    f"Column {brief(column.name)} changes from date to date ({some(texts)}), but "
                    f"the rows were read as one series. Name those that belong together in "
                    f"{option('where')}."
                )


def _versions(records: Records, groups: np.ndarray, options: Options) -> str | None:
    """A column of editions that alone tells some rows of one date apart."""
    table, rows = records.table, records.rows
    vintage = named_vintage(table, options)
    for column in (c for c in records.labels if c is not vintage):
        is_issue = re.search(_ISSUED, words(column.name)) and column_kind(column) == "date"
        texts = column.distinct(rows) if is_issue or len(column.cells) < 10 else []
        if len(texts) < 2 or not (is_issue or all(re.fullmatch(_STAGE, plain(t)) for t in texts)):
            continue
        others = (c for c in records.labels if c is not column)
        keys = [c for c in others if column_kind(c) != "number" or is_label(c, table)]
        without, within = (
            len(np.unique(groups * len(rows) + group_numbers(rows, columns)))
            for columns in (keys, [*keys, column])
        )
        if without < within:
            return f"Column {brief(column.name)} seems to hold versions of a value ({some(texts)})"
    return None


def _total_among_parts(records: Records, groups: np.ndarray) -> str | None:
    labels = {column: column.distinct(records.rows)[:_MOST_LABELS] for column in records.labels}
    labels = {column: texts for column, texts in labels.items() if len(texts) > 1}
    for column, texts in labels.items():
        if totals := [text for text in texts if TOTAL.search(plain(text))]:
            return f"Column {brief(column.name)} includes {totals[0]!r}"
        if parts := [text for text in texts if re.match(rf"\W*{_PART}", plain(text))]:
            return f"Column {brief(column.name)} includes {parts[0]!r}"
        if re.fullmatch(_LEVEL_HEADING, words(column.name)):
            levels = [text for text in texts if re.fullmatch(_LEVEL, plain(text))]
            if len(levels) > 1:
                return f"Column {brief(column.name)} has areas of several levels ({some(levels)})"
    sums = np.bincount(groups, records.values)
    largest = np.zeros(len(sums))
    np.fmax.at(largest, groups, records.values)
    telling = (np.bincount(groups) > 2) & (sums > 0)
    is_half = np.abs(2 * largest - sums)[telling] <= 0.02 * sums[telling]
    if len(is_half) > 1 and is_half.mean() > 0.8:
        return "On most dates one row is the total of the others"
    for column, texts in labels.items():
        if len(texts) < _MOST_LABELS and (total := _half_of_sums(records, column, groups, sums)):
            return f"In column {brief(column.name)}, {total!r} is the total of the others"
        if re.search(r"age\b|alter|edad", words(column.name)) and (pair := _overlap(texts)):
            return f"In column {brief(column.name)}, {pair[0]!r} and {pair[1]!r} overlap"
        if len(texts) < _MOST_LABELS and (sign := _nested(records, column, groups)):
            return f"In column {brief(column.name)}, {sign}"
    return None


def _nested(records: Records, column: Column, groups: np.ndarray) -> str | None:
    if column_kind(column) != "text" and not is_label(column, records.table):
        return None
    dates, rest = np.divmod(groups, groups.max() // DATES_COMPARED + 1)
    is_kept = rest == 0
    codes, parts = np.unique(column.codes[records.rows[is_kept]], return_inverse=True)
    values = np.zeros((len(codes), dates.max() + 1))
    np.add.at(values, (parts, dates[is_kept]), records.values[is_kept])
    return nested_parts(values, [column.texts[code] for code in codes])


def _half_of_sums(
    records: Records, column: Column, groups: np.ndarray, sums: np.ndarray
) -> str | None:
    """The label whose rows make exactly half of most sums. Two sexes come close, but no more."""
    codes, values = column.codes[records.rows], np.nan_to_num(records.values)
    telling = sums > 0
    if len(np.unique(sums[telling])) < 4:
        return None
    for code in np.argsort(-np.bincount(codes, values))[:2]:
        part = np.bincount(groups, values * (codes == code))
        if np.mean((2 * part == sums)[telling]) > 0.8:
            return column.texts[code]
    return None


def _overlap(texts: list[str]) -> tuple[str, str] | None:
    """Two age bands that share more than an end, as 0-59 and 30-34 do."""
    bands = []
    for text in texts:
        if found := re.fullmatch(r"a?(\d+) ?(?:(?:-|_|to) ?a?(\d+)|\+)(?: years)?", plain(text)):
            bands.append((int(found[1]), float(found[2] or "inf"), text))
    bands.sort()
    pairs = itertools.pairwise(bands)
    return next(((a[2], b[2]) for a, b in pairs if b[0] < a[1] and a[:2] != b[:2]), None)


def _has_repeats(records: Records, groups: np.ndarray, options: Options) -> bool:
    # Two vintages of one day differ in their time of issue alone.
    vintage = named_vintage(records.table, options)
    rows, back = np.unique(records.rows, return_inverse=True)
    labels = group_numbers(rows, [c for c in records.labels if c is not vintage])[back]
    return len(np.unique(groups * len(rows) + labels)) < len(groups)


def check_sum_over_time(ledger: Ledger, series: Series, name: str) -> None:
    """Warn if the values of `series`, headed `name`, are not counts of separate periods."""
    if re.search(f"{_SHARE}|{_ROLLING}|{_STOCK}", words(name)):
        ledger.warn(
            f"{brief(name)} seems to be a share, a rolling figure or a number present, which does "
            f"not add up over time. Name a column of counts in {option('value')}."
        )
    elif series.looks_cumulative and not names_new_counts(name):
        ledger.warn(
            f"{brief(name)} looks cumulative, but was added up over time. If it is a running "
            f"total, set {option('cumulative')}."
        )


def check_differenced(records: Records) -> None:
    """Warn if the heading of what is read as a running total says that it is none."""
    name = records.name
    if records.date_heading and (names_new_counts(name) or re.search(_STOCK, words(name))):
        records.ledger.warn(
            f"{brief(name)} is headed as new counts or a number present, but was differenced as a "
            f"running total. Drop {option('cumulative')} or, if it is one, head it as a total."
        )


def check_cases(records: Records) -> None:
    """Warn if a line list's rows are not one case each."""
    ledger, rows = records.ledger, records.rows
    spans = Counter((top, bottom) for top, _, bottom, _ in records.table.merges if bottom > top)
    seconds = [top + 1 for (top, _), columns in spans.items() if columns > 1]
    if (joined := rows[np.isin(rows, seconds)]).size:
        ledger.warn(
            f"Several cells of {records.table.cite(joined)} are merged with the row above, as if "
            "both were one case. Each row was counted: keep one row for each case."
        )
    for column in records.labels:
        name = words(column.name)
        if re.fullmatch(_COUNT, name) and column_kind(column) == "number":
            numbers = {to_number(text, ".") for text in column.distinct(rows)}
            if numbers - {None, 0, 1}:
                ledger.warn(
                    f"Each row was counted as one case, but column {brief(column.name)} seems to "
                    f"hold counts. To add those up, name it in {option('value')} and set "
                    f"{option('sum')} in place of {option('count')}."
                )
        elif re.fullmatch(_CASE_ID, name):
            named = rows[column.test(lambda text: plain(text) not in MISSING, rows)]
            again = np.delete(named, np.unique(column.codes[named], return_index=True)[1])
            if again.size:
                ledger.warn(
                    f"Column {brief(column.name)} repeats in {records.table.cite(again, column)}. "
                    "Each row was counted: remove any case that is listed twice."
                )
