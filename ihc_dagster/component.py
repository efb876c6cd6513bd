"""The Component, which `dg` finds through an entry point."""

import json
from functools import partial
from typing import Any

import dagster as dg
from pydantic import Field

from ihc_dagster.resources.store import Store
from ihc_dagster.settings.config import config_of

_SCAFFOLD = """\
type: ihc_dagster.CleanedDataset

attributes:
  name: {name}
  {upstream}
  # url_env: IHC_DATABASE_URL # the variable that holds the URL of the PostgreSQL to keep it in
  settings: # the lines of a dataset's config, with paths relative to this file
    schema: evolve
    # key: id
    # rules: rules.txt
"""


class _Options(dg.Model):
    upstream: str | None = None


class _Scaffolder(dg.Scaffolder[_Options]):
    @classmethod
    def get_scaffold_params(cls) -> type[_Options]:
        return _Options

    def scaffold(self, request: dg.ScaffoldRequest[_Options]) -> None:
        folder = request.target_path
        upstream = request.params.upstream
        line = (
            f"upstream: {json.dumps(upstream)}"
            if upstream
            else "# upstream: raw_orders # the asset that the rows come from"
        )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "defs.yaml").write_text(_SCAFFOLD.format(name=json.dumps(folder.name), upstream=line))


@dg.scaffold_with(_Scaffolder)
class CleanedDataset(dg.Component, dg.Model, dg.Resolvable):
    """Finds and repairs wrong and missing cells in a table that keeps growing.

    It takes rows from an asset, an inbox or a database, and gives the asset `NAME/cleaned` to those below it.
    """

    name: str = Field(description="The dataset's name.")
    upstream: str | None = Field(
        default=None, description="The key of the asset that the rows come from, such as raw/orders."
    )
    settings: dict[str, Any] | None = Field(default=None, description="The lines of a dataset's config.")
    url_env: str | None = Field(
        default=None, description="The variable that holds the store's PostgreSQL URL."
    )
    marts: bool = Field(default=False, description="Add the dbt marts.")
    key_prefix: str | list[str] | None = Field(
        default=None, description="Goes before the name in every asset key."
    )
    group_name: str | None = Field(default=None, description="Default: the dataset's name.")
    owners: list[str] | None = Field(default=None, description="Addresses, or team:NAME.")

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        from ihc_dagster.definitions import assemble

        config = partial(
            config_of, self.settings or {}, context.path.absolute(), f"the settings of {self.name}"
        )
        config()  # Settings that are not valid are refused now, and not at the first run.
        return assemble(
            self.name,
            config,
            marts=self.marts,
            upstream=self.upstream,
            store=Store(url=dg.EnvVar(self.url_env)) if self.url_env else None,
            key_prefix=self.key_prefix,
            group_name=self.group_name,
            owners=self.owners,
        )
