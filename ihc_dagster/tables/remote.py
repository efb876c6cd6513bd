"""Files at fsspec addresses, such as `s3://bucket/orders/monday.csv`.

The readers and writers work on local files. So an object is downloaded before it is read, and an output is
uploaded once it is complete. Credentials come from the environment, as each file system finds them.
"""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ihc_dagster.errors import InputError, TransferError, cause_of

_ADDRESS = re.compile(r"([a-zA-Z][a-zA-Z0-9+]+)://")
_PASSWORD = re.compile(r"[^/]*//[^/:]*:(?!\d+/).*@")
_BLOCK_BYTES = 8 << 20


@dataclass(frozen=True)
class Address:
    """The address of an object, of a folder, or of all that a pattern with `*` matches."""

    url: str

    def __str__(self) -> str:
        """Return the address without a web address's query, which may hold a signature."""
        return self.url.partition("?")[0] if self.url.startswith("http") else self.url

    @property
    def name(self) -> str:
        return str(self).rstrip("/").rpartition("/")[2]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    def absolute(self) -> "Address":
        return self


Location = Path | Address
"""Where a table is read from or written to."""


class RemoteFile(NamedTuple):
    """An object as a listing shows it. `version` changes whenever the object is written."""

    address: Address
    size: int
    modified_ns: int
    version: str


def is_address(text: str) -> bool:
    return bool(_ADDRESS.match(text))


def location(text: str | os.PathLike[str] | Address) -> Location:
    """Read a text as an address if it begins like one, and else as a path.

    >>> location("s3://bucket/a.csv"), location("data/a.csv").name
    (Address(url='s3://bucket/a.csv'), 'a.csv')
    """
    if isinstance(text, Address):
        return text
    if not isinstance(text, str) or not is_address(text):
        return Path(text)
    if text.startswith("file://"):
        return Path(text.removeprefix("file://"))
    if _PASSWORD.match(text):
        raise InputError(
            "An address must not hold a password, since it is stored. Put that in the environment."
        )
    return Address(text)


def _file_system(address: Address) -> tuple[Any, str]:
    """Return the address's file system, and its path there."""
    import fsspec

    protocol = address.url.partition("://")[0]
    try:
        fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        advice = 'Install the extra: pip install ".[s3]"' if protocol.startswith("s3") else str(error)
        raise TransferError(f"{address}: {protocol}:// needs another package. {advice}") from None
    except ValueError:
        raise InputError(f"{address}: fsspec knows no file system {protocol}://.") from None
    file_system, path = fsspec.core.url_to_fs(address.url)
    file_system.invalidate_cache()  # Or a sensor would see its first listing for ever.
    return file_system, path


@contextmanager
def _reaching(address: Address, action: str) -> Iterator[None]:
    """Turn a file system's failure into one clear error. Each has exceptions of its own."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = cause_of(error).replace(address.url, str(address)).rstrip(".")
        raise TransferError(f"{address}: cannot be {action} ({cause}).") from None


def _modified_ns(details: dict[str, Any]) -> int:
    """Return when an object was written, or 0 if its file system does not say."""
    for key in ("LastModified", "last_modified", "mtime", "updated", "created"):
        moment = details.get(key)
        if isinstance(moment, str):
            moment = datetime.fromisoformat(moment)
        if moment:
            seconds = moment.timestamp() if isinstance(moment, datetime) else moment
            return int(seconds) * 10**9  # S3 gives fractions in a listing, and none for a single object.
    return 0


def _described(address: Address, details: dict[str, Any]) -> RemoteFile:
    modified_ns = _modified_ns(details)
    size = details.get("size") or 0
    return RemoteFile(address, size, modified_ns, f"{size} {modified_ns} {details.get('ETag', '')}")


def list_folder(folder: Address) -> list[RemoteFile]:
    """List the objects directly in a folder. In a bucket that exists, a folder without objects is empty."""
    with _reaching(folder, "listed"):
        file_system, path = _file_system(folder)
        try:
            entries = file_system.ls(path, detail=True)
        except FileNotFoundError:
            _require_root(file_system, path, folder)
            return []
    prefix = f"{path.rstrip('/')}/"
    return [
        _described(Address(f"{folder.url.rstrip('/')}/{entry['name'].removeprefix(prefix)}"), entry)
        for entry in entries
        if entry["type"] == "file" and entry["name"].startswith(prefix) and not entry["name"].endswith("/")
    ]


def _require_root(file_system: Any, path: str, address: Address) -> None:
    root = path.partition("/")[0]
    if root and not file_system.exists(root):
        raise TransferError(f"{address}: there is no {root}, or you may not see it. Check the address.")


def _copy(file_system: Any, path: str, details: dict[str, Any], target: Path) -> None:
    """Download one object, and give the copy its time."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with file_system.open(path, "rb") as source, target.open("wb") as copy:
        shutil.copyfileobj(source, copy, _BLOCK_BYTES)
    if details.get("size") not in (None, target.stat().st_size):
        raise OSError(f"{target.stat().st_size:,} of {details['size']:,} bytes have come")
    os.utime(target, ns=(_modified_ns(details),) * 2)


def download(address: Address, folder: Path) -> Path:
    """Copy an object, or all those of a folder or a pattern, into a local folder. Return the copy's path."""
    copy = folder / re.sub(r"^\.*$|[*\0]", "_", address.name)
    with _reaching(address, "read"):
        file_system, path = _file_system(address)
        if file_system.isfile(path):
            _copy(file_system, path, file_system.info(path), copy)
            return copy
        is_pattern = "*" in path
        found = file_system.glob(path, detail=True) if is_pattern else file_system.find(path, detail=True)
        root = path.partition("*")[0].rpartition("/")[0] if is_pattern else path.rstrip("/")
        for name, details in found.items():
            parts = name.removeprefix(root).split("/")
            is_part = PurePosixPath(name).suffix.lower() in ("", ".parquet", ".pq")
            if details["type"] == "file" and is_part and parts[-1] and ".." not in parts:
                _copy(file_system, name, details, copy.joinpath(*parts))
        if not found:
            # `isfile` and `find` hide a refusal, which this raises.
            file_system.info(path)
    if not copy.exists():
        raise InputError(f"{address}: there is no Parquet part here. Name a file.")
    return copy


def check_writable(address: Address) -> None:
    """Refuse an address that is a folder, or whose bucket cannot be reached."""
    with _reaching(address, "written"):
        file_system, path = _file_system(address)
        _require_root(file_system, path, address)
    if address.url.endswith("/"):
        raise InputError(f"{address}: this is a folder. Name a file to write.")


def upload(source: Path, address: Address) -> None:
    """Put a file at an address. In object storage it appears whole or not at all."""
    with _reaching(address, "written"):
        file_system, path = _file_system(address)
        file_system.put_file(str(source), path)
