"""Find the inputs under a folder from names, sizes and times, opening as few files as possible."""

import hashlib
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from rpca_cli.inputs.kinds import is_image_file, kind_of_name
from rpca_cli.inputs.pictures import is_stack_file

FOLDER_SUFFIX = ".images"

Listing = dict[str, tuple[int, int]]  # each file's size and modification time in nanoseconds


@dataclass(frozen=True)
class Input:
    name: str  # its path under the root, with forward slashes; "." is the root itself
    path: Path
    result: str  # its result's path under OUT
    is_folder: bool = False
    signature: str = ""  # changes when the input does
    modified: float = 0.0
    problem: str = ""  # why a folder cannot be listed


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]


@dataclass
class Discovery:
    """`known` holds what earlier runs learnt by opening files; `learnt` is its successor."""

    root: Path
    ignored: set[Path]
    glob: str | None
    known: dict[str, dict]
    learnt: dict[str, dict] = field(default_factory=dict)

    def inputs(self) -> Iterator[Input]:
        return self._walk(self.root, ())

    def _walk(self, folder: Path, above: tuple[Path, ...]) -> Iterator[Input]:
        real, name = folder.resolve(), folder.relative_to(self.root).as_posix()
        if real in above or any(real.is_relative_to(path) for path in self.ignored):
            return
        try:
            files, folders = _list(folder)
        except OSError as error:
            yield Input(name, folder, "", problem=f"{folder}: cannot list it: {error.strerror}")
            return
        if above and {"run.json", "config.yaml"} <= files.keys():
            return  # Someone's result, whose pictures are not input.
        for path in self.ignored:
            if path.parent == real:
                files.pop(path.name, None)

        alone, images = self._classify(folder, name, files)
        for file in alone:
            relative = file if name == "." else f"{name}/{file}"
            size, modified = files[file]
            yield Input(
                relative, folder / file, relative, False, f"{size}-{modified}", modified / 1e9
            )
        if self.glob:
            images = [file for file in images if fnmatchcase(file.lower(), self.glob.lower())]
        if len(images) > 1:
            # The suffix keeps this result apart from those of whatever else the folder holds.
            result = (self.root.name if name == "." else name) + FOLDER_SUFFIX
            signature = digest([(file, files[file]) for file in images])
            modified = max(files[file][1] for file in images)
            yield Input(name, folder, result, True, signature, modified / 1e9)
        for child in folders:
            yield from self._walk(folder / child, (*above, real))

    def _classify(self, folder: Path, name: str, files: Listing) -> tuple[list[str], list[str]]:
        """The files that are inputs of their own, and those that are the folder's frames."""
        kinds = {file: kind_of_name(file) for file in files}
        either = [f for f, kind in kinds.items() if kind == "tiff" or f.lower().endswith(".gif")]
        unnamed = [file for file, kind in kinds.items() if kind is None]
        if unsure := either + unnamed:
            listing = digest([(file, files[file]) for file in unsure])
            found = self.known.get(name, {})
            if found.get("listing") != listing:
                found = {
                    "listing": listing,
                    "stacks": [file for file in either if is_stack_file(folder / file)],
                    "images": [file for file in unnamed if is_image_file(folder / file)],
                }
            self.learnt[name] = found
            kinds |= dict.fromkeys(either + found["images"], "image")
            kinds |= dict.fromkeys(found["stacks"], "stack")
        images = [file for file, kind in kinds.items() if kind == "image"]
        alone = [file for file, kind in kinds.items() if kind in ("video", "stack")]
        if len(images) == 1 and images[0] in either:
            alone += images  # It may be a damaged stack, which must not go unreported.
        return alone, images


def _list(folder: Path) -> tuple[Listing, list[str]]:
    files, folders = {}, []
    with os.scandir(folder) as entries:
        for entry in sorted(entries, key=lambda entry: entry.name):
            if entry.name.startswith("."):
                continue
            try:
                status = entry.stat()
            except OSError as error:
                if entry.is_symlink():  # It leads nowhere, round in a loop, or out of reach.
                    if kind_of_name(entry.name):
                        files[entry.name] = 0, 0  # Its job will report that.
                    elif isinstance(error, PermissionError):
                        folders.append(entry.name)  # So will listing it.
                elif not isinstance(error, FileNotFoundError):  # Else gone since the listing.
                    raise
                continue
            if stat.S_ISDIR(status.st_mode):
                folders.append(entry.name)
            elif stat.S_ISREG(status.st_mode):
                files[entry.name] = status.st_size, status.st_mtime_ns
    return files, folders


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    """Whether a pattern fits the path, one of its folders, or one of its parts alone."""
    parts = name.lower().split("/")
    views = parts + ["/".join(parts[:end]) for end in range(2, len(parts) + 1)]
    return any(fnmatchcase(view, one.lower().rstrip("/")) for view in views for one in patterns)
