"""Force files to the disk, so that a rename which follows cannot arrive there before them."""

import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

# What is answered where there is no such thing as a sync, as for folders on some network disks.
_NO_SYNC = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.ENOTTY, errno.EBADF}
_PAUSE_SECONDS = 0.25  # between two rounds while a folder is being filled
_AT_ONCE = 8  # Syncs that wait together share one flush of the disk's cache.
_GROUP = 256  # files


def sync(path: Path | str) -> None:
    """Return once a file's content, or a folder's list of names, is on the disk."""
    with suppress(PermissionError), _opened(path) as descriptor:  # A drop box cannot be read.
        os.fsync(descriptor)


def sync_drive(path: Path) -> None:
    """Like `sync`, and on macOS also empty the drive's cache, which fsync leaves alone there."""
    sync(path)
    if sys.platform == "darwin":
        import fcntl

        with suppress(PermissionError), _opened(path) as descriptor:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def make_folder(path: Path) -> None:
    """With those above it, all of which will outlast a power cut."""
    absent = list(takewhile(lambda folder: not folder.exists(), path.parents))
    path.mkdir(parents=True, exist_ok=True)
    for folder in absent:
        sync(folder.parent)


@contextmanager
def synced(folder: Path) -> Iterator[None]:
    """All that the block writes in `folder` is on the disk when it ends.

    Most of it goes while the block runs, so that little is left to wait for.
    """
    tree, ended = _Tree(folder), threading.Event()

    def keep_up() -> None:
        pause = _PAUSE_SECONDS
        while not ended.wait(pause):
            began = time.thread_time()
            with suppress(FileNotFoundError):  # A draft may be gone again.
                for group in tree.changed():
                    tree.sync(group, 1)
                    if ended.is_set():
                        return
            pause = max(_PAUSE_SECONDS, 10 * (time.thread_time() - began))

    with ThreadPoolExecutor(1, thread_name_prefix="rpca-sync") as pool:
        keeping_up = pool.submit(keep_up)
        try:
            yield
        finally:
            ended.set()
    keeping_up.result()  # The system tells of a failed write only once.
    for group in tree.changed():
        tree.sync(group, _AT_ONCE)
    for inner, _, _ in os.walk(folder, topdown=False):
        sync_drive(Path(inner))


class _Tree:
    """The files under a folder, and the state in which each was last synced."""

    def __init__(self, folder: Path) -> None:
        self._top = os.fspath(folder)
        self._states: dict[str, tuple[int, int]] = {}

    def changed(self) -> Iterator[dict[str, tuple[int, int]]]:
        """In groups. Those at the top always count: a stack's header is rewritten in place."""
        group = {}
        for folder, _, names in os.walk(self._top):
            for name in names:
                status = os.stat(path := f"{folder}/{name}")  # noqa: PTH116 (there are thousands)
                state = status.st_size, status.st_mtime_ns
                if folder == self._top or self._states.get(path) != state:
                    group[path] = state
                if len(group) == _GROUP:
                    yield group
                    group = {}
        yield group

    def sync(self, group: dict[str, tuple[int, int]], at_once: int) -> None:
        if hasattr(os, "posix_fadvise"):  # Starts the writing of all before any is waited for.
            for path in group:
                with _opened(path) as descriptor:
                    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        paths = list(group)
        with ThreadPoolExecutor(threads := min(at_once, 1 + len(paths) // 32)) as pool:
            list(pool.map(lambda k: list(map(sync, paths[k::threads])), range(threads)))
        self._states |= group


@contextmanager
def _opened(path: Path | str) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        yield descriptor
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
    finally:
        os.close(descriptor)
