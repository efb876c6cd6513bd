"""`ihc init` writes a dataset's config and makes its inbox."""

import re
from argparse import Namespace
from pathlib import Path

import yaml

from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.cli.terminal import note, printable
from ihc_dagster.errors import InputError
from ihc_dagster.service import open_service
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home

TEMPLATE = Path(__file__).with_name("dataset.yaml")
_COMMENTED_SETTING = re.compile(r"# (?P<name>\w+): \S+ +(?P<remark>#.*)")


def init(arguments: Namespace) -> None:
    """Write the config from the template. A dataset that has rows gets the load options that it has used."""
    from ihc_dagster.resources.instance import instance_folder

    home = Home.from_environment()
    path = home.config(arguments.name)
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is. Edit it, or choose another name.")
    options = _stored_options(home, arguments.name)
    home.folder(str(home.configs))
    inbox = home.folder("inbox", arguments.name)
    instance_folder(home)
    path.write_text(_config_text(options))

    print(f"Config: {path}\nInbox:  {inbox}")
    if options:
        print(
            printable(f"Mode:   {options.describe()}. It is that of the last delivery, and is in the config.")
        )
    print("Run `ihc up`, then drop files into the inbox.")


def _stored_options(home: Home, name: str) -> LoadOptions | None:
    """Return the load options of the dataset's last delivery, if it has had one."""
    if not home.has_store():
        return None
    try:
        with open_service(home, name) as service, service.reading() as reader:
            return reader.load_options(Config()) if reader.exists else None
    except InputError as error:
        note(f"{error} So the config does not show the mode that {name} may have there.")
        return None


def _config_text(options: LoadOptions | None) -> str:
    """Return the template, with the lines of these options filled in and no longer commented out."""
    values = {}
    if options:
        values = options.stored() if options.keyed else {"mode": "append"}
        values.pop("schema", None)

    lines = []
    for line in TEMPLATE.read_text().splitlines():
        setting = _COMMENTED_SETTING.match(line)
        if setting and setting["name"] in values:
            name = setting["name"]
            assignment = yaml.safe_dump({name: values[name]}, allow_unicode=True, width=10_000).strip()
            line = f"{assignment:<30} {setting['remark']}"
        lines.append(line)
    return "\n".join(lines) + "\n"
