"""A solution's derivative, for PyTorch's autograd.

At the solution the optimality conditions are zero, and they depend on the data through ordinary tensor
operations. The correction that keeps them at zero is therefore zero too, and its derivative is the linear solve.
"""

from __future__ import annotations

from typing import Any

import torch

from .._backend import Array
from .._backend.torch_backend import TORCH
from .._problem import Outcome, Problem, Settings, Start, Status
from .._solve import Recipe, solve_wide
from .conditions import ActiveSet, Unknowns, active_set, conditions, lagrangian, on_faces
from .linear_system import solve_linearised


class _Correction(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, system: tuple[Problem, Unknowns, ActiveSet], *residual: Array) -> tuple[Array, ...]:
        ctx.system = system
        return tuple(torch.zeros_like(part) for part in residual)

    @staticmethod
    def backward(ctx: Any, *cotangents: Array) -> tuple[Array | None, ...]:
        if torch.is_grad_enabled():
            raise RuntimeError("a solve has no second derivative in PyTorch, so create_graph=True is refused; use JAX")
        with TORCH.computing(cotangents[0]):
            problem, point, active = ctx.system
            return None, *(-part for part in solve_linearised(problem, point, active, Unknowns(*cotangents)))


class _Failure(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, status: Status, *values: Array) -> tuple[Array, ...]:
        ctx.status = status
        return tuple(value.clone() for value in values[:3])

    @staticmethod
    def backward(ctx: Any, *cotangents: Array) -> None:
        raise RuntimeError(f"a solve that ended {ctx.status.name} has no derivative; check `success` before using it")


def _carries_derivative(problem: Problem, x: Array) -> bool:
    # What f or a generated matrix closes over shows only in their values.
    arrays = *problem._replace(A=problem.A.block(0, 1), objective=None), problem.gradient(x)  # type: ignore[arg-type]
    return any(isinstance(array, torch.Tensor) and array.requires_grad for array in arrays)


def solve_differentiably(problem: Problem, settings: Settings, start: Start | None, recipe: Recipe) -> Outcome:
    with torch.no_grad():
        found = TORCH.constant_copy(solve_wide(problem, settings, start, recipe))
    if not torch.is_grad_enabled() or not _carries_derivative(problem, found.x):
        return found
    if found.status != int(Status.OPTIMAL):
        x, y, fun = _Failure.apply(
            Status(int(found.status)), found.x, found.y, found.fun, torch.ones((), requires_grad=True)
        )
        return found._replace(x=x, y=y, fun=fun)
    with torch.no_grad():
        point = Unknowns(found.x, problem.A.times(found.x), found.y)
        active = active_set(problem, point)
    correction = _Correction.apply((problem, point, active), *conditions(problem, active, point))
    moved = Unknowns(*(part + change for part, change in zip(point, correction, strict=True)))
    x = on_faces(problem, active, moved).x
    fun = lagrangian(problem, active, moved) if problem.temperature is None else problem.value(x)
    return found._replace(x=x, y=moved.y, fun=TORCH.with_value(fun, found.fun))
