"""Decide whether a folder's files are frames, parts of a stack, an OME set or a series."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from rpca_cli.errors import InputError
from rpca_cli.inputs import kinds
from rpca_cli.inputs.kinds import Format, format_of_name, kind_of_name
from rpca_cli.inputs.natural_order import in_natural_order
from rpca_cli.inputs.probe import is_stack_file
from rpca_cli.inputs.reader import Request, decoding, listing

_PHONE_SUFFIXES = (".heic", ".heif", ".hif", ".jxl")
_CHANNEL_OR_POSITION = re.compile(
    r"(?<![a-z])(c|ch|chan|channel|w|z|s|series|pos|position|well)[-_ ]?\d+(\.ome)?$", re.I
)
_COUNTER = re.compile(r"[-_ .]*(?:[Xx]|\()?\d+\)?(?=(\.ome)?$)")


def list_frames(request: Request) -> tuple[list[str], int]:
    """Return the names of a folder's pictures, or else of its DICOM or FITS files, in natural
    order, and the number of other files."""
    folder, pattern = request.path, request.settings.glob
    with decoding(folder, "a folder"):
        entries = sorted(folder.iterdir())
        files = [entry for entry in entries if not entry.is_dir()]
        if pattern is not None:
            files = [file for file in files if fnmatchcase(file.name.lower(), pattern.lower())]
        names = kinds.without_twins([file.name for file in files if kinds.is_image_file(file)])
        if len(names) < 2:  # A single picture beside a DICOM or FITS series is a preview.
            names = [file.name for file in files if kinds.series_format(file)] or names
    if not names:
        raise _no_images(request, entries)
    stems = {Path(name).stem for name in names}
    if unread := [
        file.name
        for file in files
        if file.suffix.lower() in _PHONE_SUFFIXES and file.stem not in stems and file.name[0] != "."
    ]:
        request.warn(f"{folder}: left out {listing(unread)}: {_remedy(unread[0])} first")
    return in_natural_order(names), len(files) - len(names)


def common_series(paths: Sequence[Path]) -> Format | None:
    """Return the DICOM or FITS format if every file is in it, and otherwise None."""
    format = kinds.series_format(paths[0])
    return format if format and all(kinds.series_format(one) is format for one in paths) else None


def are_parts(paths: Sequence[Path]) -> bool:
    """Return whether these TIFFs are parts of one long stack, named alike but for a counter."""
    if not paths[1:] or any(kind_of_name(path.name) != "tiff" for path in paths):
        return False
    if _CHANNEL_OR_POSITION.search(paths[0].stem):
        return False
    return len({_COUNTER.sub("", path.stem) for path in paths}) == 1 and is_stack_file(paths[0])


def is_ome_set(paths: Sequence[Path]) -> bool:
    """Return whether these files are an OME-TIFF set that has to be read through its metadata."""
    if not paths[1:] or kind_of_name(paths[0].name) != "tiff":
        return False
    from rpca_cli.inputs.tiff.ome import find_set

    try:
        with decoding(paths[0], "a TIFF"):
            found = find_set(paths[0])
    except InputError:  # Opening the file later reports any damage.
        return False
    members = [file for file in found.files if file.is_file()] if found else []
    if not found or {file.resolve() for file in members} != {path.resolve() for path in paths}:
        return False
    sizes = [
        [pixels.get(f"Size{axis}", "1") != "1" for axis in "CZT"]
        for pixels in found.root.iterfind("{*}Image/{*}Pixels")
    ]
    in_order = [file.name for file in members] == [path.name for path in paths]
    plain = not sizes[1:] and not sizes[0][0] and sum(sizes[0]) == 1
    return not (in_order and plain) or is_stack_file(paths[0])


def _remedy(name: str) -> str | None:
    return (
        f"run `{kinds.INSTALL}` in a clone"
        if kinds.lacks_library(name)
        else kinds.foreign_remedy(name)
    )


def _is_input(entry: Path) -> bool:
    array = format_of_name(entry.name) not in (None, kinds.TEXT)
    return entry.is_dir() or array or bool(kind_of_name(entry.name))


def _no_images(request: Request, entries: list[Path]) -> InputError:
    folder, pattern = request.path, request.settings.glob
    visible = [entry for entry in entries if not entry.name.startswith(".")]
    if not visible:
        return InputError(f"{folder} is empty; name a folder of images, a video or an array")
    if pattern is not None:
        return InputError(
            f"{folder} holds no image whose name matches --glob {pattern!r}; "
            f"names there include {listing([entry.name for entry in visible])}"
        )
    if inputs := [entry.name for entry in visible if _is_input(entry)]:
        return InputError(
            f"{folder} holds no images, only clips or folders ({listing(inputs)}); "
            "name one of them, or use `rpca batch` for all"
        )
    for entry in visible:
        if remedy := _remedy(entry.name):
            return InputError(f"{folder} holds no readable images; for {entry.name}, {remedy}")
    return InputError(
        f"{folder} holds no images, only {listing([entry.name for entry in visible])}; "
        "name a folder of images, a video or an array"
    )
