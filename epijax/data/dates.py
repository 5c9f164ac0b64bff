"""A column of cells to dates. What one cell leaves open is settled from the whole column."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from epijax.data import coded
from epijax.data.centuries import full_year, note_century
from epijax.data.messages import option
from epijax.data.numbers import Cell, as_text, is_number, settle_decimal, to_number
from epijax.data.options import Options
from epijax.data.periods import DAY
from epijax.data.spellings import Spelling, heads, spell, without_clock, words
from epijax.data.table import Column, Table
from epijax.data.times import Times
from epijax.data.weeks import settle_weeks, week_start
from epijax.support.errors import DataError, WarningText, brief

_Item = TypeVar("_Item")
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def read_times(column: Column, table: Table, options: Options, notes: list[str]) -> Times:
    days: dict[Cell, int] = {}
    bare = (without_clock(cell) if isinstance(cell, str) else cell for cell in column.cells)
    codes = np.array([days.setdefault(cell, len(days)) for cell in bare])[column.codes]
    times = _Parser(list(days), column, table, options, notes).parse()
    coded.check_midnights(column.cells, column.name, notes)
    return Times(times.values[codes], times.reading, times.unit)


def _dates(make: Callable[[_Item], dt.date | None], items: Sequence[_Item | None]) -> np.ndarray:
    def attempt(item: _Item | None) -> dt.date | None:
        try:
            return None if item is None else make(item)
        except (ValueError, OverflowError):
            return None

    return np.array([attempt(item) for item in items], "datetime64[D]")


def _day(year: str, month: str, day: str = "1") -> dt.date:
    return dt.date(full_year(year), int(month), int(day))


def _formatted(text: str, pattern: str) -> dt.date:
    day = dt.datetime.strptime(text, pattern).date()
    # strptime has a rule of its own, by which 48 is 2048.
    return day.replace(year=full_year(f"{day:%y}")) if "%y" in pattern else day


@dataclass
class _Parser:
    cells: list[Cell]
    column: Column
    table: Table
    options: Options
    notes: list[str]

    @property
    def place(self) -> str:
        return f"{self.table.source}, column {brief(self.column.name)}"

    def parse(self) -> Times:
        pattern = self.options.date_format
        if pattern and pattern != "number":
            return self._by_pattern(pattern)
        numbers = [cell for cell in self.cells if is_number(cell)]
        if not pattern and (stamps := coded.unix_days(self.cells, self.notes)) is not None:
            return Times(stamps, "Unix times")
        dotted = None if pattern else coded.dotted_pairs(self.cells, self.column.name)
        is_coded = bool(dotted) or (not pattern and coded.are_dates(numbers))
        spellings = dotted or [self._spell(cell, is_coded) for cell in self.cells]
        forms = Counter(spelling.form for spelling in spellings if spelling)
        if pattern or (not is_coded and len(numbers) > forms.total()) or not (forms or numbers):
            if not pattern:
                coded.check_packed(numbers, self.column.name, self.notes)
            return self._numbers()
        forms["day"] += forms.pop("triple", 0)
        form = forms.most_common(1)[0][0]
        if form == "day":
            return self._days(spellings, is_coded)
        unit = self._pair_unit(spellings) if form == "pair" else form
        if re.search(r"\b(fiscal|financial|fy)\b", words(self.column.name)):
            self.notes.append(
                WarningText(
                    f"{brief(self.column.name)} was read by calendar years. If its year does not "
                    f"start in January, give the first day of each {unit} instead."
                )
            )
        named = [s if s and s.form in (unit, "pair") else None for s in spellings]
        if unit == "week":
            return self._weeks(named)
        months = 3 if unit == "quarter" else 1
        firsts = _dates(
            lambda s: _day(s.fields[0], str((int(s.fields[1]) - 1) * months + 1)), named
        )
        return Times(firsts, f"{unit}s", unit)

    @staticmethod
    def _spell(cell: Cell, is_coded: bool) -> Spelling | None:
        if is_coded and (found := coded.COMPACT.fullmatch(as_text(cell))):
            fields = tuple(filter(None, found.groups()))
            return Spelling("day" if found[3] else "pair", fields, "compact")
        return spell(cell) if isinstance(cell, str) else None

    def _by_pattern(self, pattern: str) -> Times:
        if not re.search("%[YyG]", pattern) or re.search(r"(%[^%]).*\1", pattern):
            raise DataError(
                f'{option("date_format")} must be "number", or a pattern with a year such as '
                f'"%d/%m/%Y", not {pattern!r}.'
            )
        day_part = re.sub(r"[T ]*%[HI].*", "", pattern)
        days = _dates(lambda cell: _formatted(as_text(cell), day_part), self.cells)
        if "%y" in pattern:
            note_century(days, self.notes)
        is_monthly = re.search("%[mbB]", pattern) and "%d" not in pattern
        return Times(days, f"dates as {pattern}", "month" if is_monthly else None)

    def _numbers(self) -> Times:
        mark = self.options.decimal or settle_decimal(self.cells, self.table.separator)[0] or "."
        return Times(np.array([to_number(cell, mark) for cell in self.cells], float), "numbers")

    def _days(self, spellings: list[Spelling | None], is_coded: bool) -> Times:
        days = _dates(lambda s: _day(*s.fields) if s.form == "day" else None, spellings)
        reading = "dates"
        triples = [s if s and s.form == "triple" else None for s in spellings]
        if any(triples):
            order, settled = self._settle_order(triples)
            days = np.where(np.isnat(days), settled, days)
            reading = f"dates, {_ORDER_NAMES[order]}"
        is_short = [bool(s and max(map(len, s.fields)) <= 2) for s in spellings]
        note_century(days[is_short], self.notes)
        serials = np.array([to_number(cell, ".") or 0 for cell in self.cells])
        is_serial = is_coded & coded.is_serial(serials)
        if is_serial.any():
            zero = coded.EXCEL_EPOCH if self.table.day_zero is None else self.table.day_zero
            days[is_serial] = zero + serials[is_serial].astype(int) * DAY
            self.notes.append(coded.serial_note(serials[is_serial], days[is_serial]))
        if (swapped := coded.half_swapped(days, np.array(list(map(bool, triples))))).any():
            self.notes.append(
                WarningText(
                    f"Column {brief(self.column.name)} seems to mix dates that a spreadsheet read "
                    f"with day and month swapped, such as {days[swapped][0]}, and dates that it "
                    "left as text. They were read as they stand. Import the original file again "
                    "with this column as text."
                )
            )
        return Times(days, reading)

    def _settle_order(self, triples: list[Spelling | None]) -> tuple[str, np.ndarray]:
        def read(order: str) -> np.ndarray:
            return _dates(lambda s: _day(*(s.fields[i] for i in _ORDERS[order])), triples)

        if order := self.options.date_order:
            return order, read(order)
        readings = {order: read(order) for order in _ORDERS}
        valid = {order: days[~np.isnat(days)] for order, days in readings.items()}
        most = max(map(len, valid.values()))
        orders = [order for order in valid if len(valid[order]) == most]
        if most and len(orders) > 1 and "ymd" in orders:
            # 13/03/20, 14/03/20 are two days, not the 20th of March in two years.
            is_padded = all(len(s.fields[0]) == 2 for s in triples if s)
            if not is_padded or np.ptp(valid["ymd"]) >= np.ptp(valid[orders[0]]):
                orders.remove("ymd")
        first = readings[orders[0]]
        differs = (first != readings[orders[-1]]) & ~np.isnat(first)
        if differs.any():
            example = as_text(self.cells[int(differs.argmax())])
            if orders == ["dmy", "mdy"] and all(s.mark == "." for s in triples if s):
                self.notes.append(
                    f"Dates such as {example} were read day first, as is the custom with points. "
                    f"If they are not, set {option('date_order', 'mdy')}."
                )
            else:
                ways = " or ".join(_ORDER_NAMES[order] for order in orders)
                raise DataError(
                    f"{self.place}: {example!r} could be {ways}, and no other date settles it. "
                    f"Set {option('date_order')} to {' or '.join(orders)}."
                )
        return orders[0], first

    def _pair_unit(self, spellings: list[Spelling | None]) -> str:
        """Whether 2020-05 is a month or a week."""
        numbers = [int(s.fields[1]) for s in spellings if s and s.form == "pair"]
        name = self.column.name
        if heads(name, "month"):
            return "month"
        if self.options.weeks or self.options.period == "week" or heads(name, "week"):
            return "week"
        pairs = {(int(s.fields[0]), int(s.fields[1])) for s in spellings if s and s.form == "pair"}
        if len(pairs) > 1 and all((year + 1) % 100 == number for year, number in pairs):
            raise DataError(
                f"{self.place} seems to hold seasons or financial years, such as 2019-20, which "
                "do not say when they start. Give the first day or month of each instead."
            )
        if len({number for number in numbers if number > 12}) > 1:
            return "week"
        note = (
            f"Dates in {brief(name)} were read as months. If they are weeks, set "
            f"{option('weeks')} to iso or mmwr; if not, {option('period', 'month')}."
        )
        # 2020-05 is the standard's month, and so is any number that runs from 12 to a new year.
        years = {s.fields[0] for s in spellings if s}
        is_guess = any(s.mark for s in spellings if s) and len(years) == 1
        title = words(self.table.title)
        is_guess |= (heads(title, "week") or "weekly" in title) and "month" not in title
        if self.options.period != "month":
            self.notes.append(WarningText(note) if is_guess else note)
        return "month"

    def _weeks(self, spellings: list[Spelling | None]) -> Times:
        weeks = [(int(s.fields[0]), int(s.fields[1])) if s else None for s in spellings]
        system = self.options.weeks or settle_weeks(
            {week for week in weeks if week},
            self.column.name,
            self.table.title,
            any(s.mark == "-w" for s in spellings if s),
            self.notes,
        )
        starts = _dates(lambda week: week_start(*week, system), weeks)
        if self.options.dated == "end":
            starts += 6 * DAY
        return Times(starts, f"{system.upper()} weeks", "week")
