"""Tiles, factorisations and proximal maps that the solvers share."""
