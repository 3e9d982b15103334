"""Robust PCA for videos, image folders and matrices."""
