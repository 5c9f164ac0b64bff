"""The ways one date is written, and the words that head columns of dates."""

import functools
import re
import unicodedata
from typing import Literal, NamedTuple


class Spelling(NamedTuple):
    """What one cell says alone. Only the whole column settles a `triple` or a `pair`."""

    form: Literal["day", "triple", "week", "month", "quarter", "pair"]
    fields: tuple[str, ...]
    mark: str = ""


# English, French, Spanish, Portuguese, Italian, German, Dutch and Swedish, without accents.
_MONTHS = (
    "january janvier enero janeiro gennaio januar januari janner",
    "february fevrier febrero fevereiro febbraio februar februari",
    "march mars marzo marco marz maerz mrz maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juin junio junho giugno juni",
    "july juillet julio julho luglio juli",
    "august aout agosto augustus augusti",
    "september septembre septiembre setembro settembre",
    "october octobre octubre outubro ottobre oktober",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dicembre dezember",
)
_WEEK = r"weeks?|wk|woche|kw|semaine|semana|settimana|vecka|uge|uke|週|周"
_HEADINGS = {
    "week": rf"\b(\w*(week|woche)(ofyear|num|number|no|nr)?|{_WEEK}|veckonummer|sem|se)\b|週|周",
    "month": r"\b(month|\w*monat|mois|mes|mese|maand|manad)\b|^月份?$",
    "year": r"\b((iso|epi|mmwr)?year|yr|\w*jahr|annee|ano|anno|jaar|ar)\b|^年[份度]?$",
    "day": r"\b(days?|tag|jour|dia|giorno|dag)\b|^日$",
    "time": r"\b(t|times?|dates?|\w*datum|fecha|data|period|tiempo|temps|zeit)\b|日期|日付|年月日",
}
_EDGES = {
    "start": r"\b(week ?)?(start|begin|commenc)(s|ing|ning)?(date)?\b|^week of$|^w/[cb]\b|"
    r"^wc( date)?$|"
    r"\b(sdate|debut|inicio|inizio|(wochen)?(beginn|anfang)|desde|von|first day)\b|"
    r"^((date|week|period) )?from( date)?$",
    "end": r"\b(week ?)?end(s|ing|ed)?(date)?\b|"
    r"^w/e\b|^we( date)?$|\b(days|weeks?) to$|\btermin(ant|ada|ando)\b|"
    r"\b(edate|fin|fim|fine|(wochen)?ende|hasta|bis|last day)\b|"
    r"^((date|week|period) )?(to|until|through)( date)?$",
}
RUNNING = r"\b(cum|kum|acum|accum|tot|gesamt|ytd|running|to date)|累"
_NEW = (
    r"\bnew\b(?! (york|jersey|mexico|hampshire|england|south|zealand|brunswick|delhi|guinea|"
    r"caledonia|orleans|haven|taipei))|"
    r"\b(daily|weekly|inciden(t|ce)|nuov[ie]|nuev[oa]s|nov[oa]s|nouveaux|neue)\b"
)
PUBLISHED = r"report|publi|updat|release|as ?of|issue|extract|stand\b"
TOTAL = re.compile(
    r"^(grand |sub)?(totals?|totale|totalt|totaal|sum|summe|summa|gesamt|insgesamt|all|overall)\b"
    r"|^(合計|合计|総数|总计|全国)$"
)
_CLOCK = re.compile(
    r"(?:T|,?\s+)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?\s*"
    r"(?:z|[a-z]{3,4})?\s*(?:[+-]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR = r"((?:1[5-9]|2[01])\d\d)"
_NUMERIC: tuple[tuple[str, str, tuple[int, ...]], ...] = (
    ("day", rf"{_YEAR} ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?) ?[日일号.]?(?: ?\(.\))?", (1, 2, 3)),
    ("triple", r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d\d|\d{4})\.?", (1, 2, 3)),
    ("week", rf"{_YEAR}[-_/ ,]*(?:w|s|se|ew|{_WEEK})[-. ]*(\d\d?)", (1, 2)),
    ("week", rf"{_YEAR}年 ?第?(\d\d?)[週周]", (1, 2)),
    ("week", rf"(?:w|s|se|ew|{_WEEK})[-. ]*(\d\d?)(?:[-_/ ,]+| of ){_YEAR}", (2, 1)),
    ("month", rf"{_YEAR}(?:年 ?|-?m)(\d\d?)月?", (1, 2)),
    ("quarter", rf"{_YEAR}[- ]?q([1-4])", (1, 2)),
    ("quarter", rf"q([1-4])[- /]{_YEAR}", (2, 1)),
    ("pair", rf"{_YEAR}[-/_](\d\d?)", (1, 2)),
    ("pair", rf"(\d\d?)[-/]{_YEAR}", (2, 1)),
)
_FILLERS = re.compile(
    r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b[., ]*"
    r"|^week (?:of|ending|beginning|commencing|starting) |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de) "
)


def plain(text: str) -> str:
    """Lower case, without accents, full-width forms or runs of spaces."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return " ".join(unicodedata.normalize("NFC", bare).casefold().split())


def has_raised_digit(text: str) -> bool:
    """Whether a text has a digit such as ² or ①, which would join the number before it."""
    return not text.isascii() and any(unicodedata.category(letter) == "No" for letter in text)


def words(heading: str) -> str:
    """`weekEndingDate` and `WEEK_ENDING_DATE` both as `week ending date`."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.\-]", " ", heading))


def heads(heading: str, unit: str) -> bool:
    """Whether a column's name speaks of a week, month, year, day or time."""
    return bool(re.search(_HEADINGS[unit], words(heading)))


def edge_named(heading: str) -> str | None:
    """`start` or `end`, if a column's name says which end of a period its dates are."""
    found = [edge for edge, pattern in _EDGES.items() if re.search(pattern, words(heading))]
    return found[0] if len(found) == 1 else None


def names_new_counts(heading: str) -> bool:
    """Whether a column's name says that it is no running total, as `new_cases` does."""
    name = words(heading)
    return bool(re.search(_NEW, name)) and not re.search(RUNNING, name)


def month_number(word: str) -> int | None:
    fits = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return fits[0] if len(word) >= 3 and len(fits) == 1 else None


def without_clock(text: str) -> str:
    """A timestamp belongs to the day written in it, whatever its time zone."""
    return _CLOCK.sub("", text) if ":" in text else text


def spell(text: str) -> Spelling | None:
    return _spell(without_clock(text)) if len(text) < 60 and "\t" not in text else None


@functools.lru_cache(maxsize=4096)
def _spell(text: str) -> Spelling | None:
    if has_raised_digit(text):
        return None
    text = _FILLERS.sub("", re.sub("[‐-―−]", "-", plain(text))).strip("*†‡' ")
    for form, pattern, order in _NUMERIC:
        if found := re.fullmatch(pattern, text, re.ASCII):
            mark = "." if "." in text else "-w" if "-w" in text else ""
            return Spelling(form, tuple(found[i] for i in order), mark)  # type: ignore[arg-type]
    names, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"[0-9]+", text)
    month = month_number(names[0]) if len(names) == 1 and not re.search("[;|]", text) else None
    sizes = [len(number) for number in numbers]
    if month and sizes == [4]:
        return Spelling("month", (numbers[0], str(month)))
    if month and sizes in ([4, 1], [4, 2]):
        return Spelling("day", (numbers[0], str(month), numbers[1]))
    if month and sizes in ([1, 2], [2, 2], [1, 4], [2, 4]):
        return Spelling("day", (numbers[1], str(month), numbers[0]))
    return None
