"""That a witness is what it is said to be, lies among the starts, and refutes its claim."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from epijax.proofs.claims import Claim, Inconclusive
from epijax.proofs.exact.decide import HUGE, decide
from epijax.proofs.exact.intervals import enclose, iv, sign, smooth_on
from epijax.proofs.exact.regions import derivative, simplified
from epijax.proofs.exact.totals import eliminations
from epijax.proofs.guards.equilibria import Rest, has_other_endemic_state, located, unread
from epijax.proofs.guards.orbits import is_multiplier_bounded, require_closed
from epijax.proofs.guards.runs import Runs
from epijax.proofs.methods.candidate import candidate_region
from epijax.proofs.premises import Grounds, Hypotheses, Premises, star
from epijax.symbolic.equations import TIME
from epijax.symbolic.rationals import exact
from epijax.symbolic.types import FloatPoint

EXACTLY, NUMERICALLY = "by exact or interval arithmetic", "in floating point only"


def verified(name: str, claim: Claim, premises: Premises, hypotheses: Hypotheses) -> Claim:
    """The claim with word of how its witness was `verified`; or `Inconclusive`."""
    found = _Witness(name, dict(claim.witness or {}), premises, hypotheses, claim._grounds)
    is_exact = getattr(found, found.parts["kind"])()
    return labelled(replace(claim, witness=found.parts), is_exact)


def labelled(claim: Claim, is_exact: bool) -> Claim:
    witness = (claim.witness or {}) | {"verified": EXACTLY if is_exact else NUMERICALLY}
    reason = claim.reason if is_exact else f"{claim.reason} This is numerical."
    return replace(claim, reason=reason, witness=witness)


def _require(is_shown: object, what: str) -> None:
    if not is_shown:
        raise Inconclusive(f"it was not shown that {what}")


@dataclass
class _Witness:
    """A method for each kind, which raises, or says whether its arithmetic was exact."""

    name: str
    parts: dict[str, Any]
    premises: Premises
    hypotheses: Hypotheses
    grounds: object

    def equilibrium(self) -> bool:
        rest = self._rest(self._start())
        if self.name == "region_attracting":
            gaps = [
                (s.sign, enclose(s.form - s.bound, rest.box)) for s in self.hypotheses.sides or ()
            ]
            _require(any(sign(g) and sign(g) != -s for s, g in gaps), "it lies outside the region")
        elif self.name == "endemic_global" or not rest.is_endemic:
            rivals = [rival for rival in self._rivals() if rival.differs_from(rest)]
            _require(rivals and self.name != "extinction", "it is a second equilibrium")
            is_endemic = rest.is_endemic and rivals[0].is_endemic
            _require(is_endemic or self.name != "endemic_global", "both states are endemic")
        return True

    def instability(self) -> bool:
        if not self.premises.is_autonomous:
            return self._multiplier(1)
        centre = self._point(self.parts["equilibrium"])
        if self.name == "disease_free_global":
            _require(self._rest(centre).stability() < 0, "the state is unstable among the starts")
        else:
            self._require_all_unstable()
        self._start(beside=centre)
        return True

    def attractor(self) -> bool:
        if not self.premises.is_autonomous:
            return self._multiplier(-1)
        centre = self._point(self.parts["equilibrium"])
        rest = self._rest(centre)
        _require(rest.stability() > 0, "the state is stable")
        if rest.is_endemic:
            rivals = (rival for rival in self._rivals() if rival.differs_from(rest))
            is_second = self.name == "endemic_global" and any(r.stability() > 0 for r in rivals)
            _require(is_second, "there are two stable endemic states")
        self._require_infection(self._start(beside=centre))
        return True

    def forced_orbit(self) -> bool:
        start = self._start()
        self._require_infection(start)
        growth = float(np.abs(self.parts["multipliers"]).max(initial=1.0))
        require_closed(self.premises, self.hypotheses, start, self.parts["period"], growth)
        return False

    def cycle(self) -> bool:
        self.forced_orbit()
        with suppress(Inconclusive):  # The cycle then only illustrates an instability.
            self._require_all_unstable()
            return True
        return False

    def extinction(self) -> bool:
        """It rests on the proof of extinction, and needs only a start with infection."""
        self._require_infection(self._start())
        return True

    def leaves_region(self) -> bool:
        premises, field = self.premises, self.hypotheses.numeric.field
        point = {x: sympy.Rational(self.parts["exact"].get(str(x), 0)) for x in field}
        _require(all(g.xreplace(point) for g in premises.always), "its state is in the region")
        side = next(side for side in premises.starts if str(side) == self.parts["side"])
        rate = derivative(side.form, field).xreplace(point | {TIME: exact(self.parts["time"])})
        outward = sign(enclose(rate, {}))
        is_on_side = side.form.xreplace(point) == side.bound
        _require(is_on_side and outward and outward != -side.sign, "the field points outward there")
        return True

    def unbounded(self) -> bool:
        start, field = self._start(), self.hypotheses.numeric.field
        empty = dict.fromkeys(self.premises.equations.infected, sympy.S.Zero)
        total = sympy.Add(*self.premises.field)
        given = [*self.premises.always, total >= 1, *(sympy.Eq(x, 0) for x in empty)]
        grows = HUGE * simplified(derivative(total, field)) >= 1
        is_free = not any(start[x] for x in empty) and total.xreplace(start) > 1 - 1e-12
        still = (sympy.Eq(field[x], 0) for x in empty)
        _require(is_free and decide(sympy.And(grows, *still), given), "the total grows for ever")
        return True

    def increase(self) -> bool:
        assert isinstance(self.grounds, Grounds)
        start, function = self._point(self.parts["initial"]), self.grounds.function
        region = candidate_region(self.premises, self.hypotheses.sides)
        _require(region.admits(start), "its state is in the region")
        if function is None:
            return False
        # Wide enough to hold a point that is exactly on any side that the floats are on.
        box = {x: value * iv.mpf([1 - 1e-14, 1 + 1e-14]) for x, value in start.items()}
        box[TIME] = iv.mpf(self.parts["time"])
        if function.has(*map(star, start)):
            centre = {x: float(value) for x, value in (self.grounds.state or {}).items()}
            rest = self._rest(centre).box
            box |= {star(x): rest.get(x, iv.mpf(value)) for x, value in centre.items()}
        function = smooth_on(function, box)
        rate = derivative(function, self.hypotheses.numeric.field) + function.diff(TIME)
        _require(sign(enclose(rate, box)) > 0, "V' > 0 there")
        return True

    def _multiplier(self, side: int) -> bool:
        free = self._point(self.parts["equilibrium"])
        _require(self.premises.admits(free), "the disease-free state is in the region")
        self._require_infection(self._start(beside=free))
        return is_multiplier_bounded(self.premises, self.hypotheses, free, side)

    def _require_all_unstable(self) -> None:
        rivals = self._rivals()
        is_unstable = all(rest.is_endemic and rest.stability() < 0 for rest in rivals)
        _require(rivals and is_unstable, "each endemic state is unstable among the starts")
        if has_other_endemic_state(self.premises, rivals):
            raise Inconclusive("there is an endemic state that the numerical search did not find")

    def _require_infection(self, start: FloatPoint) -> None:
        _require(any(start[x] > 0 for x in self.premises.equations.infected), "it has infection")

    def _rest(self, point: FloatPoint) -> Rest:
        return located(self.premises, point)

    def _rivals(self) -> list[Rest]:
        return [self._rest(self._point(state)) for state in self.parts.get("rivals", ())]

    def _point(self, named: Mapping[str, Any]) -> FloatPoint:
        """A compartment that no rate reads takes up what its total lacks."""
        premises, states = self.premises, self.hypotheses.equations.states
        values = np.nan_to_num(np.concatenate([np.ravel(part) for part in named.values()]))
        point = dict(zip(states, values.tolist(), strict=True))
        if not premises.admits(point, premises.totals) and (idle := unread(premises)):
            order = sorted(premises.field, key=lambda x: x not in idle)
            solved = eliminations(premises.totals, order)[0]
            point |= {x: max(float(solved[x].xreplace(point)), 0.0) for x in idle if x in solved}
        return point

    def _start(self, beside: FloatPoint | None = None) -> FloatPoint:
        """The witness's `initial`. One that is only a nudge from a state may be drawn afresh."""
        named = self.parts["initial"]
        start = self._point(named)
        if beside is not None and not self.premises.admits(start):
            centre = np.array(list(beside.values()))
            for middle in Runs(self.hypotheses, 0).starts(self.premises)[:1]:
                start = dict(zip(start, (centre + 1e-6 * (middle - centre)).tolist(), strict=True))
        _require(self.premises.admits(start), "its start is in the region")
        values = np.split(
            list(start.values()), np.cumsum([np.size(v) for v in named.values()])[:-1]
        )
        shaped = (
            part.reshape(np.shape(old)) for part, old in zip(values, named.values(), strict=True)
        )
        self.parts["initial"] = {
            k: v if v.ndim else float(v) for k, v in zip(named, shaped, strict=True)
        }
        return start
