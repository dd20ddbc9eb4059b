"""Muon (Jordan and others, 2024) in float32. torch's own works in bfloat16, which most processors only emulate."""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.95
_ADAM_STEP_SIZE = 0.2  # the root mean square of a typical Adam step, so that both take one learning rate

# The authors' Newton-Schulz iteration: the coefficients of its polynomial, and how often it is applied.
_LINEAR = 3.4445
_CUBIC = -4.775
_QUINTIC = 2.0315
_ITERATIONS = 5


class Muon(torch.optim.Optimizer):
    """Nesterov momentum for matrices, with each step's singular values brought near 1."""

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 1e-3, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: object = None) -> None:  # type: ignore[override]
        """Move every matrix once. The `closure` of torch's interface is not used."""
        (group,) = self.param_groups
        learning_rate = group["lr"]
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            nesterov_step = matrix.grad.lerp(momentum, _MOMENTUM)
            direction = _orthogonalised(nesterov_step)
            matrix.mul_(1 - learning_rate * group["weight_decay"])
            matrix.sub_(direction, alpha=learning_rate * _ADAM_STEP_SIZE * max(matrix.shape) ** 0.5)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with its singular values brought near 1."""
    rows, columns = matrix.shape
    if rows > columns:  # the transpose has the smaller Gram matrix
        return _orthogonalised(matrix.T).T
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    for _ in range(_ITERATIONS):
        # X becomes linear X + (cubic G + quintic G G) X, where G is X times its transpose.
        gram = matrix @ matrix.T
        higher_terms = gram.addmm(gram, gram, beta=_CUBIC, alpha=_QUINTIC)
        matrix = matrix.addmm(higher_terms, matrix, beta=_LINEAR)
    return matrix
