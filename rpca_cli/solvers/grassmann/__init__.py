"""Robust PCA with l0 surrogates on the Grassmannian: a `batch` at once, or by `tracking`."""
