"""Nearly every column rests on a bound. So solve for a few, price the others, and exchange."""

from .rounds import Found, approach, steering_for

__all__ = ["Found", "approach", "steering_for"]
