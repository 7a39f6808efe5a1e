"""Hand a call to JAX: trace the caller's functions, then compile the solve or step through it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .._backend import Array, is_traced
from .._backend.jax_backend import JAX
from .._derivatives.jax_rule import Data, Functions, assemble, run
from .._problem import Dense, Outcome, Problem, Settings, Start
from .._solve import Recipe
from .arrays import Place
from .jax_closures import hoist
from .objective import Convex, checked
from .problem_data import check_block
from .types import Columns

Function = Callable[..., Array]


def _returning(name: str, vector: bool) -> Callable[[Function], Function]:
    def adapt(function: Function) -> Function:
        return lambda x, *rest: checked(name, function(x, *rest), x.shape if vector else (), Place(JAX, x))

    return adapt


_VALUE, _GRADIENT, _DIAGONAL, _PRODUCT = (_returning(name, name != "f") for name in ("f", "grad", "hess_diag", "hessp"))


def _automatic_gradient(f: Function) -> Function:
    return jax.grad(_VALUE(f))


def _one_column(block: Function) -> Function:
    return lambda start: jnp.asarray(block(start, 1))


def trace_functions(problem: Problem, A: Any, convex: Convex | None) -> tuple[Functions, Data]:
    traced: dict[str, Any] = {}
    if isinstance(A, Columns):
        try:
            traced["column"] = code, _ = hoist(
                A.block, _one_column, (jax.ShapeDtypeStruct((), jax.dtypes.canonicalize_dtype(int)),)
            )
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError, IndexError) as error:
            raise TypeError(
                "with JAX arrays, A.block must accept a traced start: use jnp and lax.dynamic_slice"
            ) from error
        check_block(A, code.jaxpr.outvars[0].aval, "start", 1)
    if convex is not None:
        f, grad, hess_diag, hessp, args = convex
        x = jax.ShapeDtypeStruct(problem.c.shape, problem.c.dtype)
        traced["value"] = hoist(f, _VALUE, (x,), args)
        traced["gradient"] = (
            hoist(f, _automatic_gradient, (x,), args) if grad is None else hoist(grad, _GRADIENT, (x,), args)
        )
        if hess_diag is not None:
            traced["diagonal"] = hoist(hess_diag, _DIAGONAL, (x,), args)
        if hessp is not None:
            traced["product"] = hoist(hessp, _PRODUCT, (x, x), args)
    codes, closures = (Functions(**{name: pair[k] for name, pair in traced.items()}) for k in (0, 1))
    return codes, Data(problem._replace(A=problem.A.array if isinstance(problem.A, Dense) else None), closures)  # type: ignore[arg-type]


def compiled_runner(
    problem: Problem, A: Any, convex: Convex | None
) -> Callable[[Settings, Start | None, Recipe], Outcome]:
    codes, data = trace_functions(problem, A, convex)
    return lambda settings, start, recipe: run(recipe, codes, data, settings, start)


def stepwise_problem(problem: Problem, A: Any, convex: Convex | None) -> Problem:
    """The problem for a solve that Python drives, so that the host can watch each step."""
    codes, data = trace_functions(problem, A, convex)
    if any(map(is_traced, jax.tree.leaves((data, problem.low + 0)))):
        raise TypeError("verbose, callback and time_limit need concrete arrays; under jit, vmap or grad use max_iter")
    return assemble(codes, data)
