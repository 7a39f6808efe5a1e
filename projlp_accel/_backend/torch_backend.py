"""PyTorch. A solve runs on tensors that are cut off from autograd; `_derivatives` joins them to it again."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import array_api_compat.torch
import numpy as np
import torch

from .base import Array, Backend, State, map_arrays


class TorchBackend(Backend):
    failure = torch.linalg.LinAlgError

    def __init__(self) -> None:
        super().__init__(array_api_compat.torch)

    def constant(self, values: Any, like: Array, dtype: Any = None) -> Array:
        # `asarray` would share memory with the caller's, or with a cached array.
        return torch.tensor(
            np.ascontiguousarray(values).reshape(np.shape(values)), dtype=dtype or like.dtype, device=like.device
        )

    def widest_float(self, like: Array) -> Any:
        return torch.float32 if like.device.type == "mps" else torch.float64

    def to_host(self, array: Array) -> np.ndarray:
        return (array.float() if array.dtype == torch.bfloat16 else array).numpy(force=True)

    def where_quickest(self, entries: int, function: Callable[..., State], *arguments: Any) -> State:
        like = next(leaf for leaf in arguments[0] if leaf is not None)
        if like.device.type != "cpu" and entries > self.host_entries:
            return function(*arguments)
        result = function(*map_arrays(lambda array: self.to_host(array)[()], arguments))
        return map_arrays(lambda array: torch.as_tensor(np.asarray(array), device=like.device), result)

    def inverse_cholesky(self, matrix: Array) -> Array:
        factor, failed = torch.linalg.cholesky_ex(matrix)
        inverse = torch.linalg.solve_triangular(factor, self.eye(len(matrix), matrix), upper=False)
        return torch.where(failed == 0, inverse, torch.nan)

    def put(self, vector: Array, indices: Array, values: Array) -> Array:
        vector[indices] = values
        return vector

    def constant_copy(self, tree: State) -> State:
        return map_arrays(torch.Tensor.detach, tree)

    def with_value(self, changing: Array, value: Array) -> Array:
        return _WithValue.apply(changing, value.detach()) if changing.requires_grad else value.detach()

    def is_tracked(self, array: Array) -> bool:
        return array.requires_grad and torch.is_grad_enabled()


class _WithValue(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, changing: Array, value: Array) -> Array:
        return value.clone()

    @staticmethod
    def backward(ctx: Any, cotangent: Array) -> tuple[Array, None]:
        return cotangent, None


TORCH = TorchBackend()
