"""Files and folders that take the place of their target only once they are whole.

A killed process cannot clean up. So where the system allows it (Linux's O_TMPFILE), a draft file has no name until it
is complete. Any other draft is called `.relac-HOST-RANDOM.part`, and its writer holds a lock on it. The lock ends with
the process, which is how a later run tells an abandoned draft from one in use.
"""

from __future__ import annotations

import errno
import fcntl
import os
import re
import stat
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

_NAME = re.compile(r"\.relac-(?:([0-9a-f]{8})-)?[0-9a-f]{12}\.part")
_HOST = f"{zlib.crc32(os.fsencode(os.uname().nodename)):08x}"
# Not every shared file system shows one machine's locks to another, so another's draft must also lie idle this long.
_IDLE_SECONDS = 24 * 3600
_OWN_DESCRIPTORS = "/proc/self/fd"

# The paths of this process's drafts.
_under_way: set[str] = set()


@contextmanager
def draft_file(target: str) -> Iterator[BinaryIO]:
    old = replaced(target)
    # Nobody may open the draft of a private file before it has that file's mode.
    mode = 0o600 if old else 0o666
    with _draft_beside(target) as draft:
        descriptor = _create_unnamed(os.path.dirname(target), mode)
        unnamed = descriptor is not None
        if descriptor is None:
            descriptor = _locked(draft, lambda: os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))
        with open(descriptor, "wb") as file:
            _inherit(descriptor, old)
            yield file
            file.flush()
            os.fsync(descriptor)
            if unnamed:
                _lock(descriptor)
                # Only given a folder's descriptor, which an absolute path ignores, does os.link follow the link.
                os.link(f"{_OWN_DESCRIPTORS}/{descriptor}", draft, src_dir_fd=descriptor)
            os.replace(draft, target)


@contextmanager
def draft_folder(target: str) -> Iterator[str]:
    """`target` must be missing or empty."""
    old = replaced(target)

    def create() -> int:
        os.mkdir(draft, 0o700 if old else 0o777)
        return os.open(draft, os.O_RDONLY)

    with _draft_beside(target) as draft:
        descriptor = _locked(draft, create)
        try:
            _inherit(descriptor, old)
            yield draft
            # A Dask worker that was killed may have left a draft of its own.
            for name in filter(_NAME.fullmatch, os.listdir(draft)):
                _remove(os.path.join(draft, name))
            os.replace(draft, target)
        finally:
            os.close(descriptor)


def replaced(target: str) -> os.stat_result | None:
    """What is at `target` now. Raises if it is read-only, which a rename would not notice."""
    try:
        old = os.stat(target)
    except FileNotFoundError:
        return None
    if not old.st_mode & 0o222 or not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only", target)
    return old


def remove_own_drafts() -> None:
    """For a process that is about to end without unwinding."""
    for path in list(_under_way):
        _remove(path)


def remove_abandoned_drafts(folder: str) -> None:
    with suppress(OSError):
        for found in filter(None, map(_NAME.fullmatch, os.listdir(folder))):
            path = os.path.join(folder, found[0])
            if path in _under_way:
                continue
            with suppress(OSError):
                descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    if found[1] == _HOST or time.time() - os.fstat(descriptor).st_mtime > _IDLE_SECONDS:
                        _remove(path)
                finally:
                    os.close(descriptor)


@contextmanager
def _draft_beside(target: str) -> Iterator[str]:
    draft = os.path.join(os.path.dirname(target), f".relac-{_HOST}-{os.urandom(6).hex()}.part")
    _under_way.add(draft)
    try:
        yield draft
    finally:
        _remove(draft)
        _under_way.discard(draft)


def _create_unnamed(folder: str, mode: int) -> int | None:
    if hasattr(os, "O_TMPFILE") and os.path.isdir(_OWN_DESCRIPTORS):
        with suppress(OSError):
            return os.open(folder, os.O_WRONLY | os.O_TMPFILE, mode)
    return None


def _locked(draft: str, create: Callable[[], int]) -> int:
    remove_abandoned_drafts(os.path.dirname(draft))
    while True:
        descriptor = create()
        _lock(descriptor)
        # Before it was locked, another process may have taken it for abandoned.
        if os.path.exists(draft):
            return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    # Where there are no locks, nobody else gets one either, and so nothing is removed.
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX)


def _inherit(descriptor: int, old: os.stat_result | None) -> None:
    """Give a draft the owner, group and mode of what it replaces, and never wider rights."""
    if old is None:
        return
    for owner in (-1, old.st_uid):
        with suppress(OSError):
            os.fchown(descriptor, owner, old.st_gid)
    same_group = os.fstat(descriptor).st_gid == old.st_gid
    with suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode) & (~0 if same_group else ~stat.S_IRWXG))


def _remove(path: str) -> None:
    if os.path.isdir(path):
        import shutil

        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            os.unlink(path)
