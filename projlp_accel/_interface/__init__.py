"""What callers touch: argument handling, results, and the solver functions."""
