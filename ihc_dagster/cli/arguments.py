"""The command line's grammar. Each command names its handler as `module.function`."""

import argparse
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from ihc_dagster.errors import InputError

EXAMPLES = """\
examples:
  ihc demo                                    clean a made-up table and write a report
  ihc clean orders.csv -o cleaned.csv         repair a file; later files add to it with --name orders
  ihc clean orders.csv --rules rules.txt --repairs repairs.csv
  ihc explain orders --row 12 --column city   why a cell was changed, or was not
  ihc review serve orders                     settle in the browser what it is unsure of
  ihc init orders && ihc up                   clean whatever lands in an inbox, and watch it in Dagster

Data is kept under IHC_HOME (default ./.ihc), or in the PostgreSQL at IHC_DATABASE_URL."""


def _location(text: str) -> object:
    """Read a path or an address. For any other kind of error, argparse would quote the password in it."""
    from ihc_dagster.tables.remote import location  # Importing the readers would slow `--help` down.

    try:
        return location(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


class _SingleValue(argparse.Action):
    """A flag with one value. Given again with another, the last counts, and a warning says so."""

    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        seen_flags = vars(namespace).setdefault("_given", set())
        earlier = getattr(namespace, self.dest, None)
        if flag and self.dest in seen_flags and earlier != value:
            warn_of_repeat(flag, earlier, value)
        seen_flags.add(self.dest)
        setattr(namespace, self.dest, value)


def warn_of_repeat(flag: str, earlier: object, last: object) -> None:
    """Warn that a flag with one value was given twice."""

    def as_typed(value: object) -> str:
        return repr("=".join(value) if isinstance(value, tuple) else str(value))

    print(
        f"Warning: {flag} takes one value, and was given {as_typed(earlier)} and {as_typed(last)}."
        " The last counts.",
        file=sys.stderr,
    )


class Parser(argparse.ArgumentParser):
    """A parser whose errors take one line, and whose plain flags warn when they are repeated."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.register("action", None, _SingleValue)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def positive(text: str) -> int:
    """Parse a whole number from 1 up that fits the store's integers."""
    if not text.isdecimal() or not 0 < int(text) < 1 << 31:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def port(text: str) -> int:
    """Parse a TCP port, or 0 for any free one."""
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def pair(text: str) -> tuple[str, str]:
    """Parse `COLUMN=TEXT`."""
    name, sign, value = text.partition("=")
    if not sign or not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not a column, an = and a text")
    return name, value


def _add_command(
    commands: Any, name: str, handler: str, summary: str, example: str, *, dataset: bool = True
) -> Parser:
    """Add a command. With `dataset`, its first argument is a dataset's name."""
    command: Parser = commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        epilog=f"example:\n  ihc {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.set_defaults(handler=handler)
    if dataset:
        command.add_argument("name", metavar="NAME", help="the dataset")
    return command


def _add_read_options(command: Parser) -> None:
    add = command.add_argument_group("reading (detected unless given)").add_argument
    add("--encoding", help="such as cp1251")
    add("--delimiter", help="a character, or tab, comma, semicolon, pipe or space")
    add("--sheet", help="a workbook's sheet, by name or by number from 1")
    add("--header-row", type=positive, metavar="N", help="the line that names the columns, from 1")
    add("--short-rows", choices=("refuse", "pad"), help="what to do with a row that has too few fields")
    add(
        "--keep",
        action="append",
        choices=("footer", "units", "spaces", "backslashes"),
        help="take this as data; repeatable",
    )


def _add_null(add: Any) -> None:
    add("--null", dest="nulls", action="append", metavar="TEXT", help="text that means missing; repeatable")


def _add_settings(command: Parser) -> None:
    add = command.add_argument_group("settings (stored with the dataset)").add_argument
    add("--rules", type=Path, metavar="FILE", help="what clean data looks like")
    add("--known-errors", type=Path, metavar="FILE", help="flag exactly these cells, and change no others")
    add("--expectations", type=Path, metavar="FILE", help="a Great Expectations suite, as JSON")
    add("--aliases", type=Path, metavar="FILE", help="a table of column, value and what it means")
    add("--spellings", choices=["merge", "keep"], help="give each thing one form; default: merge")
    add(
        "--apply",
        action="append",
        metavar="KIND",
        help="make only this kind of repair, and suggest the others: spelling, format, typo, fill, context,"
        " rule, or none; repeatable",
    )
    _add_null(add)
    add("--key", action="append", metavar="COLUMN", help="the column that names a row; repeat it for several")
    add("--required", action="append", metavar="COLUMN", help="fill its missing cells; repeatable")
    add("--protect", dest="protected", action="append", metavar="COLUMN", help="never change it; repeatable")
    add("--strategy", choices=["ihc-re", "ihc", "hc-sep", "hc-acc", "hc-full"], help="default: ihc-re")
    add("--model", choices=["robust", "paper"], help="default: robust")
    add("--drift", choices=["wkl", "ikl", "none"], help="the retraining gate; default: wkl")
    add("--threshold", type=float, metavar="X", help="the drift above which a model retrains; default: 0.05")
    add("--min-confidence", type=float, metavar="P", help="below this a repair is only a suggestion")


def _add_load_options(command: Parser) -> None:
    add = command.add_argument_group("how rows are taken in (kept for later files)").add_argument
    add(
        "--mode",
        choices=["append", "upsert", "patch", "snapshot"],
        help="all but append need --key; default: that of the last delivery, at first append",
    )
    add("--version-column", metavar="COLUMN", help="of the rows with one key, the highest value here counts")
    add("--deleted-column", metavar="COLUMN", help="a true value here deletes the key's row")
    add("--schema", choices=["fixed", "evolve"], help="evolve follows new, lost and renamed columns")
    add("--rename", action="append", type=pair, metavar="OLD=NEW", help="a column has a new name; repeatable")
    add("--yes", action="store_true", help="take a snapshot even if it deletes most rows")


def _add_outputs(command: Parser, group: Any = None) -> None:
    add = command.add_argument
    formats = "the cleaned table: .csv, .tsv, .parquet, .xlsx or .jsonl"
    (group or command).add_argument("-o", "--output", type=_location, metavar="OUT", help=formats)
    add("--as-text", action="store_true", help="write every cell as text, whatever its type was")
    add("--repairs", type=_location, metavar="FILE", help="write one line for each changed cell")


def _add_json(command: Parser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON and nothing else")


def _add_cell_options(command: Parser, *, required: bool) -> Any:
    """Add the options that name a cell. Return the group of alternatives, which a command may extend."""
    which = command.add_mutually_exclusive_group(required=True)
    which.add_argument("--row", type=int, metavar="R", help="the row's position, from 0")
    which.add_argument(
        "--key",
        action="append",
        metavar="VALUE",
        help="the row's key; for a key of several columns, COLUMN=VALUE for each",
    )
    command.add_argument("--column", metavar="C", required=required)
    return which


def _add_cleaning_commands(commands: Any) -> None:
    _add_command(
        commands, "demo", "demo.demo", "clean a made-up table and score the result", "demo", dataset=False
    )

    example = "clean orders.csv --rules rules.txt --batch-rows 1000 -o cleaned.csv"
    clean = _add_command(
        commands, "clean", "clean.clean", "add files to a dataset and repair it", example, dataset=False
    )
    clean.add_argument("files", nargs="+", type=_location, metavar="FILE")
    clean.add_argument("--name", help="the dataset; default: the first file's stem")
    _add_outputs(clean)
    _add_json(clean)
    afterwards = clean.add_mutually_exclusive_group()
    afterwards.add_argument("--marts", action="store_true", help="build the dbt marts afterwards")
    afterwards.add_argument(
        "--dry-run", action="store_true", help="write the outputs and the summary, and store nothing"
    )
    window = clean.add_mutually_exclusive_group()
    window.add_argument(
        "--batch-rows", type=positive, metavar="N", help="cut these files into batches of N rows"
    )
    window.add_argument("--batches", type=positive, metavar="N", help="cut these files into N batches in all")
    _add_load_options(clean)
    _add_settings(clean)
    _add_read_options(clean)

    example = "replay orders --from 1 --rules new-rules.txt"
    replay = _add_command(
        commands, "replay", "clean.replay", "recompute from a batch on, with new settings", example
    )
    replay.add_argument("--from", dest="from_batch", type=positive, required=True, metavar="BATCH")
    _add_json(replay)
    _add_settings(replay)

    _add_command(commands, "init", "init.init", "write a dataset's config and make its inbox", "init orders")
    up = _add_command(
        commands, "up", "up.up", "run PostgreSQL, the Dagster UI and the sensors", "up", dataset=False
    )
    up.add_argument("--port", type=positive, help="on 127.0.0.1; default: 3000, or the next free one")
    _add_command(commands, "marts", "clean.marts", "build a dataset's dbt marts", "marts orders")


def _add_result_commands(commands: Any) -> None:
    status = _add_command(
        commands, "status", "results.status", "show the datasets, or one", "status", dataset=False
    )
    status.add_argument("name", nargs="?", metavar="NAME")
    status.add_argument("--check", action="store_true", help="exit with status 3 if there is an alert")
    _add_json(status)

    export = _add_command(
        commands, "export", "results.export", "write the cleaned table", "export orders -o out.xlsx"
    )
    _add_outputs(export, target := export.add_mutually_exclusive_group(required=True))
    target.add_argument("--to-table", metavar="TABLE", help="keep this table of your database equal to it")
    export.add_argument("--url-env", metavar="VARIABLE", help="holds that database's SQLAlchemy URL")
    export.add_argument("--only", choices=["trusted", "quarantined"], help="one side of the quarantine")
    export.add_argument("--as-of", type=positive, metavar="BATCH", help="as it was after this batch, from 1")

    example = "evaluate orders --truth truth.csv"
    evaluate = _add_command(
        commands, "evaluate", "results.evaluate", "score the result against the truth", example
    )
    evaluate.add_argument(
        "--truth", type=_location, required=True, metavar="FILE", help="a table, or HoloClean's list"
    )
    _add_json(evaluate)
    _add_read_options(evaluate)

    example = "explain orders --row 12 --column city"
    explain = _add_command(commands, "explain", "results.explain", "tell one cell's story", example)
    _add_cell_options(explain, required=True)
    _add_json(explain)

    summary = "show the values that were merged, and why"
    example = "spellings orders -o aliases.csv"
    spellings = _add_command(commands, "spellings", "spellings.list_spellings", summary, example)
    spellings.add_argument(
        "-o", "--output", type=_location, metavar="FILE", help="write them as an aliases file"
    )
    _add_json(spellings)

    report = _add_command(
        commands, "report", "results.report", "write an HTML report", "report orders -o report.html"
    )
    report.add_argument("-o", "--output", type=_location, required=True, metavar="FILE")


def _add_feed_commands(commands: Any) -> None:
    _add_json(
        _add_command(
            commands, "sources", "feeds.sources", "list what was taken in or refused", "sources orders"
        )
    )
    _add_command(
        commands, "confirm", "feeds.confirm", "let a held snapshot delete most rows", "confirm orders"
    )
    example = "retract orders --source monday.csv"
    retract = _add_command(commands, "retract", "feeds.retract", "take a source back", example)
    retract.add_argument("--source", required=True, help="its name, or its number in `ihc sources`")
    erase = _add_command(
        commands, "erase", "feeds.erase", "remove rows for good", "erase orders --key A17 A18"
    )
    which = erase.add_mutually_exclusive_group(required=True)
    which.add_argument(
        "--key",
        dest="keys",
        nargs="+",
        action="extend",
        metavar="VALUE",
        help="the rows' keys; for a key of several columns, COLUMN=VALUE for each",
    )
    which.add_argument("--where", type=pair, metavar="COLUMN=VALUE", help="the rows with this value")
    drop = _add_command(commands, "drop", "feeds.drop", "remove a dataset for good", "drop orders")
    for command in (erase, drop):
        command.add_argument("--yes", action="store_true", help="do not ask")


def _add_rules_commands(commands: Any) -> None:
    actions = commands.add_parser("rules", help="check rules against a file, or suggest some").add_subparsers(
        required=True, metavar="check|suggest"
    )
    example = "rules check orders.csv --rules rules.txt"
    check = _add_command(
        actions, "check", "rules.check", "show each rule's violations", example, dataset=False
    )
    check.add_argument("--rules", type=Path, required=True, metavar="RULES")
    example = "rules suggest orders.csv > rules.txt"
    suggest = _add_command(
        actions, "suggest", "rules.suggest", "print the dependencies and types found", example, dataset=False
    )
    for command in (check, suggest):
        command.add_argument(
            "files", nargs="+", type=_location, metavar="FILE", help="files, or a dataset's name"
        )
        _add_null(command.add_argument)
        _add_read_options(command)


def _add_review_commands(commands: Any) -> None:
    actions = commands.add_parser("review", help="settle repairs and suggestions").add_subparsers(
        required=True, metavar="serve|list|accept|reject|set|import"
    )
    serve = _add_command(
        actions, "serve", "serve.serve", "review in the browser", "review serve orders", dataset=False
    )
    serve.add_argument("name", nargs="?", metavar="NAME", help="the dataset; default: all")
    serve.add_argument("--host", default="127.0.0.1", help="the address to listen on; default: 127.0.0.1")
    serve.add_argument("--port", type=port, help="default: 8700, or the next free one; 0 takes any")
    serve.add_argument(
        "--allow-host", action="append", metavar="NAME", help="a proxy's host name; repeatable"
    )
    serve.add_argument(
        "--user-header", metavar="HEADER", help="the header in which a proxy names the reviewer"
    )
    example = "review list orders -o review.xlsx"
    listing = _add_command(
        actions, "list", "review.list_groups", "list repairs and suggestions, most useful first", example
    )
    listing.add_argument("--limit", type=positive, metavar="N", help="default: 20 on screen, otherwise all")
    listing.add_argument("--row", type=int, metavar="R", help="only groups with a cell in this row")
    listing.add_argument("--column", metavar="C", help="only this column")
    listing.add_argument("-o", "--output", type=_location, metavar="FILE", help="write a sheet to fill in")
    _add_json(listing)
    for action, summary in (
        ("accept", "confirm a repair or apply a suggestion"),
        ("reject", "keep what came in"),
        ("set", "give a value of your own"),
    ):
        example = f"review {action} orders --row 12 --column city"
        if action == "set":
            example += " --value Chicago"
        command = _add_command(actions, action, "review.decide", summary, example)
        command.set_defaults(action=action, value=None, word=None)
        which = _add_cell_options(command, required=False)
        which.add_argument("--group", metavar="ID", help="a group of `review list`")
        which.add_argument(
            "--spelling", metavar="TEXT", help="a value in every row; a form stands for its merge"
        )
        if action == "set":
            which.add_argument("--word", help="a word, in every value of the column")
            command.add_argument("--value", required=True, help="the cell's text; '' for empty")
    example = "review import orders review.xlsx"
    filled = _add_command(
        actions, "import", "review.import_sheet", "take the decisions in a filled sheet", example
    )
    filled.add_argument("file", type=_location, metavar="FILE")


def parser() -> Parser:
    """Build the parser of all commands."""
    root = Parser(
        "ihc",
        description="Find and repair wrong and missing cells in tables that keep growing.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    root.add_argument("--version", action="version", version=f"ihc-dagster {version('ihc-dagster')}")
    commands = root.add_subparsers(required=True, metavar="COMMAND")
    for add in (
        _add_cleaning_commands,
        _add_result_commands,
        _add_feed_commands,
        _add_rules_commands,
        _add_review_commands,
    ):
        add(commands)
    return root
