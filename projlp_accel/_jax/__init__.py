"""A solve as one differentiable XLA program. Nothing here is imported until JAX arrays arrive."""
