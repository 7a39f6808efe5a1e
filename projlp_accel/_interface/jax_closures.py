"""Turn a caller's function into a jaxpr and the arrays that it closes over.

Those arrays become ordinary inputs of the solve, so they can be differentiated and batched. Two
functions with the same jaxpr compare equal, so a lambda made anew does not compile anew.
"""

from __future__ import annotations

import contextlib
import dataclasses
import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .._backend import Array, is_traced

#: Lazy derivative rules, which compare by identity. The gradient is traced too, and shows them.
_RULES = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"})
_TRACES: weakref.WeakKeyDictionary[Callable[..., Any], dict[Hashable, tuple[Code, list[Array]]]] = (
    weakref.WeakKeyDictionary()
)


def _fingerprint(value: Any) -> Hashable:
    if hasattr(value, "eqns"):
        jaxpr, names = getattr(value, "jaxpr", value), dict[Any, int]()

        def name(variable: Any) -> Hashable:
            literal = isinstance(variable, core.Literal)
            return variable.aval, _fingerprint(np.asarray(variable.val)) if literal else names.setdefault(
                variable, len(names)
            )

        header = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
        body = tuple(
            (
                eqn.primitive,
                *map(name, [*eqn.invars, *eqn.outvars]),
                *((k, _fingerprint(v)) for k, v in eqn.params.items() if k not in _RULES),
            )
            for eqn in jaxpr.eqns
        )
        return header, body, tuple(map(name, jaxpr.outvars)), _fingerprint(tuple(getattr(value, "consts", ())))
    if isinstance(value, tuple | list):
        return tuple(map(_fingerprint, value))
    if isinstance(value, np.ndarray) and value.size <= 1000:
        return value.dtype.str, value.shape, value.tobytes()
    try:
        hash(value)
    except TypeError:
        return object()  # Equal to nothing else, which only costs a compilation.
    return value


@dataclasses.dataclass(frozen=True)
class Code:
    """A function of (inputs, closure), where the closure is the list that `hoist` returned."""

    fingerprint: Hashable = dataclasses.field(hash=False)
    digest: int
    jaxpr: Any = dataclasses.field(compare=False)

    def bind(self, closure: Sequence[Array]) -> Callable[..., Array]:
        return lambda *inputs: jax.core.eval_jaxpr(self.jaxpr, (), *closure, *inputs)[0]


def _is_dynamic(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.floating | float)


def hoist(
    function: Callable[..., Array],
    adapt: Callable[[Callable[..., Array]], Callable[..., Array]],
    inputs: tuple[jax.ShapeDtypeStruct, ...],
    args: tuple[Any, ...] = (),
) -> tuple[Code, list[Array]]:
    """Trace `adapt(function)(*inputs, *args)`. Integers and strings in `args` stay Python values."""
    leaves, structure = jax.tree.flatten(args)
    dynamic = [jnp.asarray(leaf) for leaf in leaves if _is_dynamic(leaf)]
    kinds = tuple(None if _is_dynamic(leaf) else (type(leaf), leaf) for leaf in leaves)
    key: Any = adapt, inputs, structure, kinds, tuple(map(jax.typeof, dynamic)), jax.config.read("jax_enable_x64")
    known: dict[Hashable, tuple[Code, list[Array]]] = {}
    with contextlib.suppress(TypeError):  # Not every callable or argument can be a key.
        hash(key)
        known = _TRACES.setdefault(function, {})
        if key in known:
            return known[key][0], [*known[key][1], *dynamic]

    def call(arrays: list[Array], *values: Array) -> Array:
        remaining = iter(arrays)
        filled = [next(remaining) if kind is None else kind[1] for kind in kinds]
        return adapt(function)(*values, *jax.tree.unflatten(structure, filled))

    # closure_convert would leave integer tracers behind, so every constant is made an argument.
    closed = jax.make_jaxpr(call)(dynamic, *inputs)
    constants = [constant if is_traced(constant) else _concrete(constant) for constant in closed.consts]
    jaxpr = closed.jaxpr.replace(
        constvars=[],
        invars=[*closed.jaxpr.constvars, *closed.jaxpr.invars],
        debug_info=closed.jaxpr.debug_info.with_unknown_names(),
    )
    fingerprint = _fingerprint(jaxpr)
    code = Code(fingerprint, hash(fingerprint), jaxpr)
    if not any(map(is_traced, constants)):
        with contextlib.suppress(TypeError):
            known[key] = code, constants
    return code, [*constants, *dynamic]


def _concrete(constant: Any) -> Array:
    return constant if isinstance(constant, jax.Array) else np.asarray(constant)
