"""Derivatives of a solution. Each rule imports its library, so none is imported until its arrays arrive."""
