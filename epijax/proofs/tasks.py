"""Exact methods, run in the algebra's process, with word of any time that ran out."""

from collections.abc import Callable, Iterator
from typing import Any

from epijax.proofs.claims import Claim, undecided
from epijax.proofs.exact.decide import unanswered
from epijax.symbolic.worker import OUT_OF_TIME, Budget

Task = Callable[..., Iterator[tuple[str, Any]]]


def attempt(
    budget: Budget, share: float, task: Task, *arguments: object
) -> tuple[dict[str, Any], str | None]:
    """The last that `task` yields under each name, and why it stopped if it did not finish."""
    results, stopped = budget.run(share, _noting_time, task, *arguments)
    return dict(results), stopped


def _noting_time(task: Task, *arguments: object) -> Iterator[tuple[str, Any]]:
    unanswered.clear()
    for name, found in task(*arguments):
        if unanswered and isinstance(found, Claim) and found.verdict == "undecided":
            note = f"z3 left some inequalities open, as its fixed time for each {OUT_OF_TIME}"
            yield name, undecided(*found.tried, note)
        else:
            yield name, found
