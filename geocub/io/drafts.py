"""Writing a file whole or not at all: a draft is written first, and then renamed.

The draft lies in a hidden folder beside the target, the file that the user named. So a write that
fails or is interrupted leaves any earlier target as it was.
"""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geocub.io.paths import PathLike
from geocub.io.suffixes import Kind, is_kind

ACCESS_LIST = "system.posix_acl_access"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# What other programs append to a file's name for its statistics, overviews, mask and table of
# values, and SQLite for changes that are still to be applied to it.
SIDECARS = [".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml"]
SIDECARS += [".vat.dbf", ".vat.cpg", "-journal", "-wal", "-shm"]


class Journal:
    """The drafts and targets of one command, so that it can clear up after an interruption.

    While ``Journal.current`` is set, every write is noted in it before it starts.
    """

    current: "Journal | None" = None

    def __init__(self) -> None:
        self.draft_folders: list[Path] = []
        self.stamps_before: dict[str, tuple[int, ...]] = {}

    def remove_drafts(self) -> None:
        """Delete what is left of every draft."""
        for folder in self.draft_folders:
            shutil.rmtree(folder, ignore_errors=True)

    def written(self) -> list[str]:
        """Name the targets that have been replaced. The files tell, so this is true at any time."""
        return [name for name, before in list(self.stamps_before.items()) if _stamp(name) != before]


def _stamp(path: PathLike) -> tuple[int, ...]:
    """A file's inode, modification time in ns and size in bytes; () if it cannot be found."""
    try:
        status = Path(path).expanduser().stat()
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size


@contextmanager
def _draft_folder(target: Path) -> Iterator[Path]:
    """Make a hidden folder beside the target, from which a rename cannot be cut short."""
    folder = target.with_name(f".geocub-{secrets.token_hex(4)}")
    if Journal.current:
        Journal.current.draft_folders.append(folder)
    try:
        # On Windows, a private folder would pass its narrow rights on to the finished file.
        folder.mkdir(0o777 if os.name == "nt" else 0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def check_writable(path: PathLike) -> Path:
    """Return the file that a path leads to, or refuse it if it cannot be written or replaced."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if os.path.isdir(target) or str(path).endswith(("/", os.sep)):
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if os.path.exists(target) and not target.is_file():
        raise OSError(f"Cannot write {path}: it is a device or a pipe. Give a file name.")
    if os.path.exists(target) and not (
        target.stat().st_mode & 0o222 and os.access(target, os.W_OK)
    ):
        raise PermissionError(f"Cannot write {path}: it is read-only. Choose another name.")
    # Only a trial shows a full disk, a name that is too long, or the rights on a network drive.
    try:
        with _draft_folder(target) as folder:
            (folder / target.name).write_bytes(b"0")
        if os.name == "nt" and target.exists():  # A program that has it open blocks a rename.
            target.open("r+b").close()
    except OSError as error:
        raise type(error)(
            f"Cannot write {path}: {error.strerror}. Choose another name or folder, or close any "
            "program that has it open."
        ) from error
    return target


def _copy_access(old: Path, new: Path) -> None:
    """Copy the owner, the mode and the extended attributes, which hold any access control list."""
    status = old.stat()
    for owner in (-1, status.st_gid), (status.st_uid, -1):
        with suppress(OSError, AttributeError):  # Not every user or system may.
            os.chown(new, *owner)
    with suppress(OSError, AttributeError):  # The folder may have handed a list down.
        os.removexattr(new, ACCESS_LIST)
    names: list[str] = []
    with suppress(OSError, AttributeError):
        names = os.listxattr(old)
    for name in names:
        try:
            os.setxattr(new, name, os.getxattr(old, name))
        except OSError as error:
            # Without the list, its mask would become the rights of the whole group.
            if name == ACCESS_LIST:
                raise PermissionError(
                    f"Cannot keep the access control list of {old}. Choose another name."
                ) from error
    shutil.copymode(old, new)


def _remove_sidecars(file: Path) -> None:
    """Delete what readers would apply to a new file, though it describes an earlier one."""
    names = [(file.name, ending) for ending in SIDECARS]
    if is_kind(file, Kind.GEOTIFF):  # World files, which some programs prefer to a TIFF's own tags.
        names += [(file.stem, ".tfw"), (file.name, "w")]
    for start, ending in names:
        for sidecar in file.with_name(start + ending), file.with_name(start + ending.upper()):
            if os.path.isfile(sidecar):
                sidecar.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a draft to write to. On success it takes the place, owner and rights of ``path``."""
    target = check_writable(path)
    if Journal.current:
        Journal.current.stamps_before.setdefault(str(path), _stamp(path))
    with _draft_folder(target) as folder:
        draft = folder / f"draft{Path(path).suffix}"
        try:
            yield draft
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            raise OSError(f"Cannot write {path}: the disk has no room. Free some.") from error
        if target.exists():
            _copy_access(target, draft)
        draft.replace(target)
    for file in {target, Path(path).expanduser()}:  # A link has sidecars of its own.
        _remove_sidecars(file)
