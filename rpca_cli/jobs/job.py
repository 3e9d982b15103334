"""A request to turn one input into one result folder."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from rpca_cli.settings.resolve import Settings


@dataclass(frozen=True)
class Job:
    input: Path
    output: Path | None = None  # unset: named after the input, in the current folder
    settings: Settings = field(default_factory=Settings)
    command: Literal["decompose", "lcurve", "apply"] = "decompose"
    model: Path | None = None  # for apply: the result whose model is used
    force: bool = False
    strict: bool = False
    # Its share of a machine on which other jobs run; this overrides the settings.
    threads: int | None = None
    memory: int | None = None
    extra: dict[str, Any] = field(default_factory=dict)  # further entries of run.json

    def destination(self, suffix: str) -> Path:
        if self.output:
            return self.output.resolve()
        source = self.input.absolute()
        stem = source.resolve().name if source.is_dir() else source.stem
        return Path(f"{stem}-{suffix}").resolve()
