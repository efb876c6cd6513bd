"""The `ihc` command.

`arguments.py` has the grammar, and names each command's handler. Only that file is imported up front, so that
`--help` is quick.
"""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ihc_dagster.cli.arguments import parser
from ihc_dagster.errors import InputError, UnfinishedError, cause_of
from ihc_dagster.settings import process


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Return 0 on success, 2 for bad input or usage, and 1 for any other failure."""
    process.tune()
    arguments = parser().parse_args(argv)
    module, function = arguments.handler.split(".")
    try:
        getattr(import_module(f"{__name__}.{module}"), function)(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"ihc: {error}", file=sys.stderr)
        return 1 if isinstance(error, UnfinishedError) else 2
    except BrokenPipeError:  # As in `ihc review list | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("ihc: interrupted. Nothing is lost: run the same command to go on.", file=sys.stderr)
        return 1
    except Exception as error:
        if os.environ.get("IHC_DEBUG"):
            raise
        print(f"ihc: {cause_of(error)} (set IHC_DEBUG=1 for the traceback)", file=sys.stderr)
        return 1
    return 0
