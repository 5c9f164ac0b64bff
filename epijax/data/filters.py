"""The rows that `where` asks for, and those that miss it only by a spelling or by damage."""

import difflib
import re
from collections.abc import Callable

import numpy as np

from epijax.data.ledger import FILTERED, NO_DATA, Ledger
from epijax.data.messages import option
from epijax.data.numbers import ERRORS, to_number
from epijax.data.options import Options
from epijax.data.rows import filled_rows, holds_data
from epijax.data.spellings import plain
from epijax.data.table import Column, Table, matching
from epijax.support.errors import DataError, brief, unknown_name

_LABELS_COMPARED = 5000


def select_rows(table: Table, options: Options) -> np.ndarray:
    """The rows that pass every filter, less blank ones and repeats of the header."""
    return np.flatnonzero(np.all([filled_rows(table), *matches(table, options)], axis=0))


def matches(table: Table, options: Options) -> list[np.ndarray]:
    """For each filter, whether each row passes it. A value that leaves no row is an error."""
    keep, found = filled_rows(table), []
    for name, wanted in options.where.items():
        column = table.column(name)
        table.fill_merged(column)
        passes = np.zeros(len(table), bool)
        for text in wanted:
            has_it = np.isin(column.codes, matching(text, column.texts))
            if not (keep & has_it).any():
                known = column.distinct(np.flatnonzero(keep))[:_LABELS_COMPARED]
                among = " among the rows that the other filters leave" if has_it.any() else ""
                raise DataError(
                    f"{table.source}, column {brief(column.name)}: no row matches "
                    f"{option('where')}{among}. {unknown_name('value', text, known)}"
                )
            passes |= has_it
        keep &= passes
        found.append(passes)
    return found


def apply_filters(
    ledger: Ledger,
    options: Options,
    passes: list[np.ndarray],
    times: np.ndarray,
    places: Callable[[], np.ndarray] | None,
) -> None:
    """Enter the rows that `passes` (from `matches`) does not keep.

    `places()` numbers each row by the place it would take in the series: two groups compete for
    places, while two spellings of one group do not. A line list has no such places.
    """
    table, is_dated = ledger.table, ~np.isnan(times)
    is_open = np.isin(np.arange(len(table)), ledger.rows)
    filters = [(table.column(name), wanted) for name, wanted in options.where.items()]
    for i, (column, wanted) in enumerate(filters):
        rest = np.all([is_open & is_dated, *passes[:i], *passes[i + 1 :]], axis=0)
        passes[i] |= _other_spellings(ledger, column, wanted, passes[i], rest, times, places)
    if filters:
        _name_damaged(ledger, filters, passes, is_dated)
        failing = np.flatnonzero(~np.all(passes, axis=0))
        undated = failing[~is_dated[failing]]
        is_note = np.sum([column.filled()[undated] for column in table.columns], axis=0) == 1
        ledger.enter(undated[is_note], NO_DATA)
        ledger.enter(failing, FILTERED)


def _skeleton(text: str) -> str:
    """A label without what typing and spreadsheets change: punctuation, and a code's zeros."""
    if (number := to_number(text, ".")) is not None:
        return repr(number)
    return re.sub(r"[\s.,\"'’*_()]|(?<!\d)-", "", plain(text))


def _mistypings(wanted: list[str], labels: list[str]) -> set[str]:
    """Labels that are a wanted one with a slip, an addition or garbled accents."""
    labels, found = labels[:_LABELS_COMPARED], set()
    # "Ward A" and "Ward B" differ on purpose, as do numbered groups.
    names = {plain(text): text for text in labels if not re.search(r"\d|\b\w\w?$", text)}
    for text in wanted:
        found |= {names[name] for name in difflib.get_close_matches(plain(text), names, 5, 0.82)}
        # A renaming, as of the Czech Republic to Czechia.
        stem, first = plain(text)[:5], plain(text).split(" ")[0]
        found |= {names[n] for n in names if n[:5] == stem and n.split(" ")[0] != first}
        if len(core := _ascii_letters(text)) >= 4 and not re.search(r"\d", text):
            found |= {label for label in labels if core in _ascii_letters(label)}
    return found


def _sharing_a_code(table: Table, column: Column, ours: np.ndarray, others: np.ndarray) -> set[str]:
    """Labels that alone share our rows' code in another column, as after a renaming."""
    found: set[str] = set()
    for key in (key for key in table.columns if key is not column and ours.size):
        code = key.codes[ours[0]]
        if not key.text(ours[0]) or np.any(key.codes[ours] != code):
            continue
        has_it = key.codes[others] == code
        theirs = np.unique(column.codes[others[has_it]])
        is_theirs = np.isin(column.codes[others], theirs[:1])
        if len(theirs) == 1 and not has_it.all() and np.array_equal(is_theirs, has_it):
            found.add(column.texts[theirs[0]])
    return found


def _ascii_letters(text: str) -> str:
    return re.sub("[^A-Za-z]", "", text).lower()


def _other_spellings(
    ledger: Ledger,
    column: Column,
    wanted: list[str],
    passes: np.ndarray,
    rest: np.ndarray,
    times: np.ndarray,
    places: Callable[[], np.ndarray] | None,
) -> np.ndarray:
    """The rows to take as well: those whose label differs only in case, accents or spacing."""
    ours, others = np.flatnonzero(rest & passes), np.flatnonzero(rest & ~passes)
    labels, taken = column.distinct(others), np.zeros(len(passes), bool)
    skeletons = set(map(_skeleton, wanted))
    alike = {text for text in labels if _skeleton(text) in skeletons}
    mistyped = _mistypings(wanted, labels) | {""} if places else set()
    if places and len(wanted) == 1:
        mistyped |= _sharing_a_code(ledger.table, column, ours, others)
    for label in filter((alike | mistyped).__contains__, labels):
        theirs = others[column.test(label.__eq__, others)]
        if not label:
            theirs = _under(theirs, column, passes)
        if label in alike:
            is_apart = bool(places and np.isin(places()[theirs], places()[ours]).mean() > 0.5)
        else:
            is_apart = bool(np.isin(times[theirs], times[ours]).any())
            is_apart = is_apart and (bool(label) or not _is_written_once(column, times))
        if is_apart or not theirs.size:
            continue
        if plain(label) in map(plain, wanted):
            taken[theirs] = True
            ledger.warn(
                f"{brief(label)} in column {brief(column.name)} was taken as another spelling of "
                f"{brief(wanted[0])}: {ledger.table.cite(theirs, column)}. To confirm this, list "
                f"both in {option('where')}."
            )
        else:
            reason = f"whose {brief(column.name)} may also stand for {brief(wanted[0])}"
            remedy = f"If it does, correct it or list it too in {option('where')}."
            ledger.leave_out(theirs, reason, remedy, column)
    return taken


def _is_written_once(column: Column, times: np.ndarray) -> bool:
    """Whether each label heads a run of rows that have none."""
    is_filled = column.filled()[~np.isnan(times)]
    return bool(is_filled[0] and not np.any(is_filled[1:] & is_filled[:-1]))


def _under(blanks: np.ndarray, column: Column, passes: np.ndarray) -> np.ndarray:
    """The rows with no label that follow a wanted one, as when a label is written only once."""
    labelled = np.maximum.accumulate(np.where(column.filled(), np.arange(len(passes)), 0))
    return blanks[passes[labelled[blanks]]]


def _name_damaged(
    ledger: Ledger,
    filters: list[tuple[Column, list[str]]],
    passes: list[np.ndarray],
    is_dated: np.ndarray,
) -> None:
    """Rows that fail a filter only because they are cut short, shifted or hold an error."""
    table, rows = ledger.table, ledger.rows
    rows = rows[~np.all(passes, axis=0)[rows]]
    is_odd = ~is_dated[rows]
    if table.lengths is not None:
        is_odd |= table.lengths[rows] != table.usual_length()
    is_suspect = np.ones(len(rows), bool)
    for (column, wanted), passed in zip(filters, passes, strict=True):
        could_be = passed[rows] | column.test(lambda text: text.casefold() in ERRORS, rows)
        could_be[is_odd] |= _could_hold(table, column, wanted, rows[is_odd])
        is_suspect &= could_be
    lost = [row for row in rows[is_suspect] if is_dated[row] or holds_data(table.row(row))]
    reason = f"too damaged for {option('where')} to tell"
    ledger.leave_out(np.array(lost, int), reason, "Mend or remove them.")


def _could_hold(table: Table, column: Column, wanted: list[str], rows: np.ndarray) -> np.ndarray:
    word = re.compile(rf"(?<![\w.-])({'|'.join(map(re.escape, wanted))})(?![\w.-])")
    found = column.test(lambda cell: any(text.startswith(cell) for text in wanted), rows)
    for other in (*table.columns, *table.overflow):
        found |= other.test(lambda cell: bool(word.search(cell)), rows)
    return found
