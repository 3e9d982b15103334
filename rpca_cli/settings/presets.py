"""The configurations that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def presets() -> dict[str, Path]:
    """A wheel carries `configs/` inside the package; a checkout has it beside."""
    folder = _PACKAGE / "presets"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
