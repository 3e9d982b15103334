"""Find and read an HDF5 file's datasets, checking each link and each other file that they name."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.inputs.arrays.lazy import Block, LazyArray, c_chunks
from rpca_cli.inputs.links import linked_file

_MAX_LINKS = 8  # the longest chain of links that is followed


def open_file(path: Path) -> Any:
    return _with_any_locking(lambda locking: h5py.File(path, "r", locking=locking))


def _with_any_locking(attempt: Callable[[bool | None], Any]) -> Any:
    """Try without a lock first, as locks fail on many network drives.

    If this process has a file open already, HDF5 insists on the same locking as then. That holds
    for the sources of a virtual dataset too, which are opened only when it is read.
    """
    for locking in False, None:
        try:
            return attempt(locking)
        except OSError as error:
            if "flag values don't match" not in str(error):
                raise
    return attempt(True)


def dataset_array(path: Path, dataset: Any, **more: Any) -> LazyArray:
    name, shape, dtype = dataset.name, dataset.shape or (), dataset.dtype
    is_external = bool(dataset.external)
    _check_storage(path, dataset)

    def attempt(block: Block, locking: bool | None) -> np.ndarray:
        with h5py.File(path, "r", locking=locking) as file:
            if not is_external:  # A dataset that the caller has open cannot be given a prefix.
                return file[name][block]
            # Without a prefix, HDF5 would look for external raw files in the current folder.
            access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
            access.set_efile_prefix(bytes(path.absolute().parent))
            return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))[block]

    def read(block: Block) -> np.ndarray:
        return _with_any_locking(partial(attempt, block))

    chunks = dataset.chunks or c_chunks(shape, dtype.itemsize)
    return LazyArray(shape, dtype, read, chunks=chunks, **more)


def datasets(
    path: Path, item: Any, name: str, seen: set[object], refused: list[InputError]
) -> Iterator[tuple[str, Path, Any]]:
    """Yield each dataset once, as (name, file, dataset). External links are checked first."""
    if (identity := (path.resolve(), hash(item.id))) in seen:
        return
    seen.add(identity)
    if isinstance(item, h5py.Dataset):
        yield name, path, item
    for key in item if isinstance(item, h5py.Group) else ():
        link, inner = item.get(key, getlink=True), f"{name}/{key}".lstrip("/")
        if isinstance(link, h5py.HardLink):
            yield from datasets(path, item[key], inner, seen, refused)
        elif isinstance(link, h5py.ExternalLink):
            try:
                other = _existing(path, link.filename)
                if (target := (other.resolve(), link.path)) not in seen:
                    seen.add(target)
                    with open_file(other) as file:
                        found = _item(other, file, link.path)
                        yield from datasets(other, found, inner, seen, refused)
            except InputError as error:
                refused.append(error)


def _item(path: Path, file: Any, name: str) -> Any:
    """Return the named group or dataset, and refuse one that lies in another file."""
    alias = resolve_links(file, name)
    if alias is None:
        raise InputError(f"{path} does not itself hold {name}, to which a link leads")
    return file["/" + alias]


def resolve_links(file: Any, name: str) -> str | None:
    """Return a path with its soft links resolved, or None if it is absent or leaves the file."""
    done: list[str] = []
    parts, links = name.split("/"), 0
    while parts and links <= _MAX_LINKS:
        if (part := parts.pop(0)) in ("", "."):
            continue
        group = file["/" + "/".join(done)]
        link = group.get(part, getlink=True) if isinstance(group, h5py.Group) else None
        if isinstance(link, h5py.SoftLink):
            done = [] if link.path.startswith("/") else done
            parts, links = link.path.split("/") + parts, links + 1
        elif isinstance(link, h5py.HardLink):
            done.append(part)
        else:
            return None
    return None if parts else "/".join(done)


def _existing(path: Path, name: str) -> Path:
    other = linked_file(path, name)
    if not other.is_file():
        raise InputError(f"{path} keeps its data in {name}, which is not beside it; copy that too")
    return other


def _check_storage(path: Path, dataset: Any, depth: int = 0) -> None:
    """Check a dataset's files and filters: HDF5 opens any path, and reads absent files as zeros."""
    if depth > _MAX_LINKS:
        raise InputError(f"{path} holds datasets that link to each other without end")
    for name, *_ in dataset.external or ():
        _existing(path, name)
    sources = dataset.virtual_sources() if dataset.is_virtual else ()
    for name, inner in {(source.file_name, source.dset_name) for source in sources}:
        other = path if name == "." else _existing(path, name)
        with open_file(other) as file:
            source = _item(other, file, inner)
            if source.external:
                raise NotImplementedError("a virtual dataset of raw files")
            _check_storage(other, source, depth + 1)
    creation = dataset.id.get_create_plist()
    for code, _, _, name in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise NotImplementedError(f"compressed by {name.decode(errors='replace') or code}")
