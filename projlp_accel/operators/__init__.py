"""The operators of Kosmol's method, for any array library that follows the array API.

They are pure functions of floating-point arrays, and JAX can trace and differentiate them.
"""

from ._fixed_point import fixed_point_map, jacobian_product, newton_step
from ._projections import project_box, project_cone, sweep
from ._smoothings import contractive_smoothing, quadratic_smoothing, smooth_box, sqrt_smoothing

__all__ = [
    "contractive_smoothing",
    "fixed_point_map",
    "jacobian_product",
    "newton_step",
    "project_box",
    "project_cone",
    "quadratic_smoothing",
    "smooth_box",
    "sqrt_smoothing",
    "sweep",
]
