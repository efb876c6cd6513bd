"""Where things live under `IHC_HOME`."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ihc_dagster.errors import InputError

MAX_NAME_BYTES = 120


def check_name(name: str) -> str:
    """Return a dataset's name, or refuse one that could not be a file's."""
    if (
        not name.strip()
        or name[0] == "."
        or len(name.encode(errors="replace")) > MAX_NAME_BYTES
        or re.search(r"[/\\\x00-\x1f\ud800-\udfff]", name)
    ):
        raise InputError(
            f"{name!r} cannot name a dataset. Give a name of at most {MAX_NAME_BYTES} bytes, with no slash"
            " and no dot at its start (`ihc clean` takes one with --name)."
        )
    return name


def slug(name: str) -> str:
    """Return the dataset's name in Dagster and in SQL. A name that must change gets a hash, to stay unique.

    >>> slug("orders"), slug("Orders 2025")[:-6]
    ('orders', 'orders_2025_')
    """
    plain = re.sub(r"[^a-z0-9_]+", "_", name.lower()).strip("_")[:40]
    if plain == name:
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()[:6]
    return f"{plain or 'dataset'}_{digest}"


@dataclass(frozen=True)
class Home:
    """The folder that holds the datasets' configs, inboxes and caches."""

    path: Path

    @classmethod
    def from_environment(cls) -> "Home":
        """Return the folder that `IHC_HOME` names, or else `.ihc` in the current one."""
        return cls(Path(os.environ.get("IHC_HOME") or ".ihc").expanduser().absolute())

    @property
    def configs(self) -> Path:
        """The folder of the datasets' configs. `IHC_CONFIGS` can put it outside a home that does not last."""
        return Path(os.environ.get("IHC_CONFIGS") or self.path / "datasets").expanduser().absolute()

    def config(self, name: str) -> Path:
        """Return the path of a dataset's config, which need not exist."""
        return self.configs / f"{check_name(name)}.yaml"

    def configured(self) -> list[str]:
        """List the datasets that have a config."""
        return sorted(path.stem for path in self.configs.glob("[!.]*.yaml"))

    def inbox(self, name: str) -> Path:
        """Return the default folder in which a dataset's files arrive."""
        return self.path / "inbox" / check_name(name)

    def folder(self, *parts: str) -> Path:
        """Return a folder under the home, and make it if need be."""
        path = self.path.joinpath(*parts)
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make {path}: {error.strerror}. Set IHC_HOME to a writable folder."
            ) from None
        return path

    def has_store(self) -> bool:
        """Tell whether there is a store to open.

        Without one, opening it would create the embedded database.
        """
        return (self.path / "postgres").exists() or bool(os.environ.get("IHC_DATABASE_URL"))
