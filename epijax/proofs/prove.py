"""`ej.prove`: the global claims about a model, each proved, refuted or left undecided."""

from collections.abc import Callable, Mapping

from epijax.core.model import Model, system_of
from epijax.core.namespace import Namespace
from epijax.core.types import Overrides
from epijax.proofs.claims import Claim
from epijax.proofs.prover import GLOBAL, Prover
from epijax.proofs.reach import reach, varied_axis
from epijax.proofs.results import Proofs
from epijax.proofs.user_functions import Candidate
from epijax.proofs.verdicts import Verdicts
from epijax.support.arrays import is_traced
from epijax.support.checks import checked_seed
from epijax.support.errors import AnalysisError
from epijax.support.progress import progress_bar, takes_progress
from epijax.symbolic.rationals import shown
from epijax.symbolic.trace import MOST_STATES
from epijax.symbolic.worker import Budget


@takes_progress
def prove(
    model: Model,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    lyapunov: Callable[..., object] | None = None,
    region: Callable[[Namespace, Namespace], object] | None = None,
    vary: Mapping[str, tuple[float, float]] | None = None,
    time_limit: float = 35.0,
    seed: int = 0,
    progress: bool = True,
) -> Proofs:
    """Check well-posedness, extinction, persistence and global stability at these parameters.

    `proved` is a proof, at rational parameters that round to the given ones, for the starts in the
    claim's `region`; `initial` fixes any conserved totals. `refuted` has a verified witness.

    `lyapunov(y, p)`, or `(y, p, e)` with the exact equilibrium, is a function whose derivative is
    to be non-positive. `region(y, p)` returns linear inequalities, to be invariant and attracting.
    `vary={"beta": (low, high)}` finds how far the disease-free proof reaches. The exact algebra
    stops after `time_limit` seconds of processor time in all.
    """
    budget = Budget(time_limit)
    system = system_of(model)
    system.require_infected()
    values, start = system.resolve(params, initial)
    if is_traced((values, start)):
        raise AnalysisError("Proofs cannot be made inside jit, vmap or grad. Use a plain loop.")
    seed = checked_seed(seed, AnalysisError)
    axis = None if vary is None else varied_axis(model, values, vary)
    candidate = None if lyapunov is None else Candidate(lyapunov, system, values)
    names = ["nonnegative", "bounded", *GLOBAL, *["lyapunov"] * (lyapunov is not None)]
    names += ["region_invariant", "region_attracting"] * (region is not None)
    verdicts = Verdicts(names, system.layout, seed)
    prover = Prover(model, system, values, start, budget, verdicts)
    if system.layout.size > MOST_STATES:
        reason = f"Proofs do not apply beyond {MOST_STATES} states. ej.analyze gives local results."
        return Proofs(model, values, dict.fromkeys(names, Claim("undecided", reason)), {}, None)
    with progress_bar("Proofs", 4 + (axis is not None)) as advance:
        prover.pose(region)
        advance(1)
        prover.refute()
        advance(1)
        prover.judge(candidate)
        advance(1)
        prover.establish()
        prover.conclude()
        prover.search()
        advance(1)
        hypotheses, found = verdicts.hypotheses, None
        if axis and hypotheses:
            found = reach(prover, hypotheses, axis, candidate)
    exact_values = hypotheses.equations.values if hypotheses else {}
    rationals = {str(p): shown(v) for p, v in exact_values.items()}
    return Proofs(model, values, verdicts.claims, rationals, found)
