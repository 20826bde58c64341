"""The files that a path, a URL, a folder, a glob or a list of those stands for."""

import glob
import os
import posixpath
import tempfile
from collections.abc import Collection, Hashable
from contextlib import ExitStack
from typing import IO, Any, NamedTuple
from urllib.parse import unquote, urlsplit

import fsspec
import pyarrow as pa

_LOGS = "_delta_log", ".hoodie"  # which say which of their folder's files still count
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class File(NamedTuple):
    system: Any
    path: str
    name: str  # for messages
    partitions: dict[str, str | None]  # from folders such as year=2024

    def with_only(self, names: Collection[Hashable]) -> "File":
        """Return it without its other partitions."""
        return self._replace(partitions={k: x for k, x in self.partitions.items() if k in names})

    def open(self) -> IO[bytes]:
        """Return its bytes, unpacked as its extension says."""
        if self.path.endswith(".zst"):  # for which fsspec needs a further package
            return pa.input_stream(self.system.open(self.path), compression="zstd")
        return self.system.open(self.path, compression="infer")


def files_at(given: Any, stack: ExitStack) -> list[File]:
    paths = given if isinstance(given, list | tuple) else [given]
    files = [file for path in paths for file in _matching(os.fspath(path), stack)]
    distinct = {(id(file.system), file.path): file for file in files}  # so that none counts twice
    return [member for file in distinct.values() for member in _members(file, stack)]


def _matching(name: str, stack: ExitStack) -> list[File]:
    system, path = fsspec.url_to_fs(name)
    if "http" in system.protocol:  # a server may send a file only whole, and of unknown length
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="xprgds-"))
        copy = os.path.join(folder, "_" + posixpath.basename(urlsplit(path).path))
        system.get_file(path, copy)
        return [File(fsspec.filesystem("file"), copy, name, {})]
    if system.isfile(path):
        return [File(system, path, name, {})]
    root, matches = path, [path]
    if glob.has_magic(path) and not system.exists(path):
        matches = system.glob(path)
        while glob.has_magic(root):
            root = posixpath.dirname(root)
    files = _under(system, root, [each for match in matches for each in system.find(match)])
    if not files:
        raise FileNotFoundError(f"there is no file at {name}")
    return files


def _under(system: Any, root: str, paths: list[str], prefix: str = "") -> list[File]:
    """Return the files that hold rows. Tools start the names of their notes with . or _."""
    table = root
    while "=" in posixpath.basename(table):
        table = posixpath.dirname(table)
    logs = [posixpath.join(table, log) for log in _LOGS]
    if any(map(system.exists, logs)) or any(set(_LOGS) & {*x.split("/")} for x in paths):
        raise ValueError(
            f"{prefix or root} is a Delta Lake or Hudi table, whose folder also holds files that "
            "no longer count. Read it with its own library, as polars.scan_delta does, and pass "
            "the result"
        )
    files = []
    for path in sorted(set(paths)):
        parts = path.removeprefix(root).strip("/").split("/")
        if not any(
            part.startswith((".", "_", "~$", "README", "LICENSE")) and "=" not in part
            for part in parts
        ):
            pairs = (map(unquote, part.split("=", 1)) for part in parts[:-1] if "=" in part)
            partitions = {name: None if x == _NO_PARTITION else x for name, x in pairs}
            files.append(File(system, path, prefix + path, partitions))
    return files


def _members(file: File, stack: ExitStack) -> list[File]:
    """Return the file itself, or what is in it if it is a zip."""
    if not file.path.lower().endswith(".zip"):
        return [file]
    archive = fsspec.filesystem("zip", fo=stack.enter_context(file.system.open(file.path)))
    return _under(archive, "", archive.find(""), f"{file.name}/")
