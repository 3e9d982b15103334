"""Read a YAML file as editors save it.

Every value stays text until its option's declaration types it. So `1e-4` is a number and
`10:20` a range of frames, where YAML 1.1 would make them text and a base-60 integer.
"""

import codecs
from pathlib import Path
from typing import Any

import yaml

from rpca_cli.errors import UsageError
from rpca_cli.settings.validate import canonical

MOST_BYTES = 256 * 1024
MOST_DEPTH = 8

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})


def read_yaml(path: Path) -> dict[str, Any]:
    text = _decode(path).translate(_INVISIBLE)
    text = "\n".join(line.expandtabs(2).rstrip() for line in text.splitlines())
    try:
        _check_structure(text, path)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        quote = "; put a value that starts with * in quotes" if "alias" in str(error) else ""
        raise UsageError(f"{path}{line}: not valid YAML: {error.problem}{quote}") from None
    except yaml.YAMLError:
        raise UsageError(f"{path}: not a text file; a configuration is YAML") from None
    content = (_build(root, path) if root else None) or {}
    if not isinstance(content, dict):
        raise UsageError(f"{path}: expected lines of the form `key: value`, as in `method: ialm`")
    return content


def _decode(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot read the configuration: {error.strerror}") from None
    if len(raw) > MOST_BYTES:
        raise UsageError(f"{path}: larger than the {MOST_BYTES // 1024} KiB a configuration may be")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Bytes of a legacy code page do no harm in a comment; in a value they are refused below.
    return raw.decode(encoding, errors="replace")


def _check_structure(text: str, path: Path) -> None:
    """Refuse, before anything is built, what could exhaust the stack or the memory."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MOST_DEPTH:
            raise UsageError(f"{_place(path, event)}: nested more than {MOST_DEPTH} levels deep")
        if isinstance(event, yaml.AliasEvent):
            raise UsageError(f"{_place(path, event)}: aliases are not read; write the value out")


def _build(node: yaml.Node, path: Path) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, path) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        content: dict[str, Any] = {}
        for key, value in node.value:
            name = canonical(_build(key, path))
            if name in content:
                raise UsageError(f"{_place(path, key)}: duplicate key {name!r}; keep one")
            content[name] = _build(value, path)
        return content
    if "\ufffd" in node.value:
        raise UsageError(f"{_place(path, node)}: not UTF-8 or UTF-16; save the file as UTF-8")
    return node.value


def _place(path: Path, item: Any) -> str:
    return f"{path}, line {item.start_mark.line + 1}"
