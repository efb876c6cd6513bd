"""Finds PostgreSQL's programs in a place where the server's account can run them."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

from .account import Account
from .folders import make_owned_folder, sync_tree
from .locks import lock_file

_CACHES = ("/var/cache", "/var/tmp", "/tmp")
_COPIED_PARTS = ("bin/postgres", "bin/initdb", "lib", "share")


def runnable_programs(installation: Path, account: Account) -> Path:
    """Return the `bin` folder of the installation or, if that is closed to the account, of a copy.

    PostgreSQL finds its files from its own real path, so it cannot be reached through an open descriptor,
    as the data folder is.
    """
    if os.geteuid() != 0 or _can_run(installation, account):
        return installation / "bin"
    for cache in _CACHES:
        with suppress(OSError):
            copy = _cached_copy(installation, Path(cache, "ihc-postgres"))
            if _can_run(copy, account):
                return copy / "bin"
    raise RuntimeError(f"an unprivileged user can run neither {installation} nor a copy in {_CACHES[0]}")


def has_lz4(installation: Path) -> bool:
    """Tell whether this build of PostgreSQL can compress with LZ4."""
    header = installation / "include" / "pg_config.h"
    return header.exists() and b"#define USE_LZ4 1" in header.read_bytes()


def _can_run(installation: Path, account: Account) -> bool:
    try:
        return account.spawn([installation / "bin" / "initdb", "--version"]).wait() == 0
    except OSError:
        return False
    except subprocess.SubprocessError:
        raise RuntimeError(
            "PostgreSQL cannot run as root, and this system allows no change of user; "
            "run as another user, or set IHC_DATABASE_URL"
        ) from None


def _cached_copy(installation: Path, cache: Path) -> Path:
    """Return a copy of the installation that everyone may run, and make it if this build has none yet."""
    package = installation.parent
    libraries = sorted(package.with_name(f"{package.name}.libs").glob("*"))
    # The bundled libraries have a hash of their content in their names.
    build = [library.name for library in libraries], (installation / "bin" / "postgres").stat().st_size
    target = cache / hashlib.sha256(repr(build).encode()).hexdigest()[:16]
    copy = target / package.name / installation.name
    make_owned_folder(cache, 0o755)
    with lock_file(cache / "copy.lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (copy / "bin" / "postgres").exists():
            unfinished = target.with_suffix(".new")
            for leftover in (target, unfinished):
                shutil.rmtree(leftover, ignore_errors=True)
            for source in (*(installation / part for part in _COPIED_PARTS), *libraries):
                _copy_readable(source, unfinished / source.relative_to(package.parent))
            sync_tree(unfinished)
            unfinished.rename(target)
    return copy


def _copy_readable(source: Path, target: Path) -> None:
    """Copy a file or a tree with the supervisor's umask, whatever the modes of the original."""
    if source.is_dir():
        for child in source.iterdir():
            _copy_readable(child, target / child.name)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
        target.chmod(0o755)
