import pytest

from epijax.proofs.prover import Prover
from epijax.symbolic.worker import Budget


@pytest.fixture
def in_process(monkeypatch):
    """Do the algebra here, where a patch reaches it and an error is not caught.

    The last search, by long runs, is left out: it would compile a solver for each model.
    """
    monkeypatch.setattr(Prover, "search", lambda _: None)
    monkeypatch.setattr(Budget, "run", lambda _, share, task, *given: (list(task(*given)), None))
