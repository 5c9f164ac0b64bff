"""Wording shared by the reader's errors and notes."""


def option(name: str, value: str | None = None) -> str:
    """An option as Python and TOML spell it, then as the command line does."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"`{name}` ({flag})"
    return f'`{name} = "{value}"` ({flag} {value})'


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
