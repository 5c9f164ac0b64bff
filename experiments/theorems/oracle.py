"""A proved case against SciPy: draw parameters that meet it, and see what solutions do."""

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import root

T, R0 = sympy.symbols("t R0")
_DRAWS = 4000
_UNTIL = 4e4


class Oracle:
    def __init__(self, formulas, seed=0):
        self.formulas, self.random = formulas, np.random.default_rng(seed)
        self.states = [x for x in formulas.equations if x not in formulas.counters]
        self.infected = [self.states.index(x) for x in formulas.infected]
        self.names = list(formulas.values)
        rates = sympy.Matrix([formulas.equations[x] for x in self.states])
        self.is_periodic = rates.has(T)
        self._rates = self._function(list(rates))
        self._jacobian = self._function(rates.jacobian(self.states))
        if formulas.F is not None:
            self._matrices = self._function([formulas.F, formulas.V])

    def _function(self, formula):
        return sympy.lambdify([T, self.states, self.names], formula, dummify=True)

    def _r0_range(self, p):
        """R0, or with seasons its least and greatest frozen values."""
        times = np.linspace(0, 400, 23) if self.is_periodic else [0.0]
        pairs = (self._matrices(t, np.ones(len(self.states)), p) for t in times)
        radii = [max(abs(np.linalg.eigvals(f @ np.linalg.inv(v)))) for f, v in pairs]
        return min(radii), max(radii)

    def parameters(self, case):
        """Random values that meet the case, with R0 away from 1, where solutions are slow."""
        relations = [*case.assumptions, *case.condition]
        equal = {
            self.names.index(r.lhs): self._function(r.rhs) for r in relations if r.rel_op == "=="
        }
        meets = self._function([r for r in relations if r.rel_op != "==" and not r.has(R0)])
        threshold = next((r for r in relations if r.has(R0)), None)
        centre = np.array([float(value) or 0.1 for value in self.formulas.values.values()])
        for draw in range(_DRAWS):
            p = centre * np.exp((0.7 + draw / 1000) * self.random.normal(size=len(centre)))
            for k, value in equal.items():
                p[k] = value(0, self.states, p)
            if not all(meets(0, self.states, p)):
                continue
            if threshold is None:
                return p
            low, high = self._r0_range(p)
            if (low > 1.3 and high < 30) if threshold.rel_op == ">" else high < 0.8:
                return p
        raise AssertionError(f"no draw meets {case.condition}")

    def start(self, case, p):
        values = dict(zip(self.names, p, strict=True))
        sizes = [float(r.rhs.xreplace(values)) for r in self.formulas.region or ()]
        x = max(sizes, default=1.0) * self.random.uniform(0.01, 1.5, len(self.states))
        for side in [r for r in case.starts if r.rel_op in ("==", "<=")]:
            weights = np.array([float(side.lhs.diff(y).xreplace(values)) for y in self.states])
            share = 1 if side.rel_op == "==" else self.random.uniform(0.1, 1)
            x[weights > 0] *= share * float(side.rhs.xreplace(values)) / (weights @ x)
        return x

    def run(self, x, p, *, in_logarithms):
        """The second half of a long run. Logarithms can follow the deep troughs of an epidemic."""

        def rates(t, y):
            # A trough that rounding takes below zero would grow there. A true outflow still shows.
            x = np.exp(np.clip(y, -300, 60)) if in_logarithms else np.maximum(y, 0)
            return np.array(self._rates(t, x, p)) / (x if in_logarithms else 1)

        until = _UNTIL / (30 if self.is_periodic else 1)
        times, first = np.linspace(until / 2, until, 20), np.log(x) if in_logarithms else x
        noise = 1e-9 if in_logarithms else 1e-13 * x.sum()
        # A long step across a season can overflow in logarithms, after which LSODA never returns.
        options = {"rtol": 1e-9, "atol": noise, "max_step": 0.5 if self.is_periodic else np.inf}
        solution = solve_ivp(rates, (0, until), first, "LSODA", times, **options)
        assert solution.success, solution.message
        return np.exp(solution.y) if in_logarithms else solution.y

    def check(self, claim, case):
        """Raise AssertionError if runs at random parameters contradict the claim."""
        p = self.parameters(case)
        values = dict(zip(self.names, p, strict=True))
        persists = claim in ("persistence", "endemic_local", "endemic_global")
        start = self.start(case, p)
        one = self.run(start, p, in_logarithms=persists)
        end, size = one[:, -1], one[:, -1].sum() if persists else start.sum()
        infection = one[self.infected].sum(axis=0)
        assert one.min() > -1e-9 * size, values
        if claim == "bounded" and case.assumptions == self.formulas.assumptions:
            at = values | dict(zip(self.states, end, strict=True))
            for side in self.formulas.region:
                assert side.lts.xreplace(at) <= 1.001 * side.gts.xreplace(at), (side, values)
        if claim in ("extinction", "disease_free_global"):
            assert infection[-1] < 1e-6 * size, values
        if claim == "disease_free_global":
            free = [float(self.formulas.disease_free[x].xreplace(values)) for x in self.states]
            np.testing.assert_allclose(end, free, atol=1e-3 * size, err_msg=str(values))
        if persists:
            assert infection.max() > 1e-9 * size, values
        if claim == "endemic_global":
            other = self.run(self.start(case, p), p, in_logarithms=True)
            np.testing.assert_allclose(end, other[:, -1], atol=1e-3 * size, err_msg=str(values))
        if claim == "endemic_local":
            rest = root(lambda x: self._rates(0, x, p), one.mean(axis=1), method="lm").x
            eigenvalues = np.linalg.eigvals(np.array(self._jacobian(0, rest, p), float))
            assert eigenvalues.real.max() < 1e-9, values
