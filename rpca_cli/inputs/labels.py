"""All that a table of text holds besides its numbers, so that a result can look like it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Labels:
    columns: list[int]  # where in a line the matrix's columns stand
    head: list[list[str]] = field(default_factory=list)  # the lines above the numbers
    side: dict[int, list[str]] = field(default_factory=dict)  # the other columns, by their places
    delimiter: str = ","
    decimal: str = "."
    encoding: str = "utf-8"
