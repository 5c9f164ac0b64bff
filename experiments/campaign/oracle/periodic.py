"""Linear systems over one period, by the Magnus method of order four."""

import numpy as np

from ..spec import RATE, Spec
from .clock import Piece, pieces
from .equations import Equations
from .runs import along


def grid(spec: Spec, piece: Piece, fineness: int) -> np.ndarray:
    """Since the piece's start, the ends and middles of steps, `fineness` to a shortest wait."""
    rates = [
        np.max(spec.params[name])
        for name, dimension in spec.dimensions.items()
        if dimension == RATE and name not in ("beta", "xi") and not name.endswith("_rate")
    ]
    steps = 4 + int((piece.end - piece.start) * max(*rates, 16 / (spec.period or np.inf)))
    return np.linspace(0.0, piece.end - piece.start, 2 * fineness * steps + 1)


def propagators(matrices: np.ndarray, piece: Piece) -> np.ndarray:
    """The matrix of each step of z' = A(t) z, given A at the ends and middles of the steps."""
    left, middle, right = matrices[:-1:2], matrices[1::2], matrices[2::2]
    h = (piece.end - piece.start) / len(middle)
    exponent = h / 6 * (left + 4 * middle + right) + h**2 / 12 * (right @ left - left @ right)
    return _exponentials(exponent)


def _exponentials(matrices: np.ndarray) -> np.ndarray:
    """Taylor's series with squaring. SciPy's `expm` takes a stack one by one, far more slowly."""
    halvings = int(np.log2(1 + 8 * np.abs(matrices).sum(axis=2).max())) + 1
    small, identity = matrices / 2**halvings, np.eye(matrices.shape[1])
    result = identity
    for order in range(10, 0, -1):
        result = identity + small @ result / order
    for _ in range(halvings):
        result = result @ result
    return result


def product(matrices: np.ndarray) -> tuple[np.ndarray, float]:
    """The product, latest on the left, as a matrix and the logarithm of a factor taken out."""
    logarithm = 0.0
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:paired:2] @ matrices[:paired:2], matrices[paired:]])
        sizes = np.abs(matrices).max(axis=(1, 2), keepdims=True)
        matrices, logarithm = matrices / sizes, logarithm + np.log(sizes).sum()
    return matrices[0], logarithm


def multipliers(spec: Spec, x: np.ndarray, period: float) -> np.ndarray:
    """The Floquet multipliers of the orbit through `x` at t = 0, within the conserved totals."""
    equations, steps = Equations(spec), []
    for piece in pieces(spec, 0.0, period):
        jump = equations.jump(piece.pulses)
        x = jump @ x
        steps.append(jump[None])
        # Two switches may differ by rounding alone.
        if piece.end - piece.start > 1e-10 * period:
            # The Jacobian leaps where treatment meets its cap, so the error is of first order.
            times = grid(spec, piece, 256 if "capacity" in spec.params else 8)
            states = along(equations, piece, x, times)[:, : len(x)]
            jacobians = equations.moves @ equations.slopes(states, piece.forcing(times))
            steps.append(propagators(jacobians, piece))
            x = states[-1]
    monodromy, logarithm = product(np.concatenate(steps))
    values = np.linalg.eigvals(equations.within_totals(monodromy)) * np.exp(logarithm)
    return values[np.argsort(-np.abs(values))]
