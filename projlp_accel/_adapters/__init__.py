"""Doors to optional packages. Each module imports its package, so none is imported until used."""
