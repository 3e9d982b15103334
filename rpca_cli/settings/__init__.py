"""Typed options, YAML, and the precedence between flags, file and defaults."""
