"""Newton's method on the smoothed projection equation, on all the columns of the problem that it is given."""

from .curvature import conjugate_gradients, hessian_product, probe_curvature, room_around
from .finish import finish
from .form import Extended, Form, column_units
from .iteration import Answer, aim, newton
from .steering import Region, Steering, Survey, first_steering, units_of

__all__ = [
    "Answer",
    "Extended",
    "Form",
    "Region",
    "Steering",
    "Survey",
    "aim",
    "column_units",
    "conjugate_gradients",
    "finish",
    "first_steering",
    "hessian_product",
    "newton",
    "probe_curvature",
    "room_around",
    "units_of",
]
