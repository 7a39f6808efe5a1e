"""The solvers: pure steps over fixed-shape state, which a Python loop or XLA can drive."""
