"""Where things live under `IHC_HOME`."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ihc_dagster.errors import InputError

LONGEST_NAME = 120


def check_name(name: str) -> str:
    if (
        not name.strip()
        or name[0] == "."
        or len(name.encode(errors="replace")) > LONGEST_NAME
        or re.search(r"[/\\\x00-\x1f\ud800-\udfff]", name)
    ):
        raise InputError(
            f"{name!r} cannot name a dataset. Give a name of at most {LONGEST_NAME} bytes, with no slash and"
            " no dot at its start (`ihc clean` takes one with --name)."
        )
    return name


def slug(name: str) -> str:
    """The dataset's name in Dagster and in SQL. Different names never share one."""
    plain = re.sub(r"[^a-z0-9_]+", "_", name.lower()).strip("_")[:40]
    return plain if plain == name else f"{plain or 'dataset'}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"


@dataclass(frozen=True)
class Home:
    path: Path

    @classmethod
    def from_environment(cls) -> "Home":
        return cls(Path(os.environ.get("IHC_HOME") or ".ihc").expanduser().absolute())

    def config(self, name: str) -> Path:
        return self.path / "datasets" / f"{check_name(name)}.yaml"

    def configured(self) -> list[str]:
        return sorted(path.stem for path in (self.path / "datasets").glob("[!.]*.yaml"))

    def inbox(self, name: str) -> Path:
        return self.path / "inbox" / check_name(name)

    def folder(self, *parts: str) -> Path:
        """A folder under the home, made if need be."""
        path = self.path.joinpath(*parts)
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make {path}: {error.strerror}. Set IHC_HOME to a writable folder."
            ) from None
        return path
