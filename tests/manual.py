"""Reads the examples in the manual, runs them, and compares what they print with what the manual shows.

A `console` block has commands after `$ `, each followed by its output. In that output, `...` stands for any
text. A `python` block may be followed by a `text` block with its output.
"""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

_BLOCK = re.compile(r"^```(console|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
_COMMAND = re.compile(r"^\$ ((?:.*<<'EOF'\n(?s:.*?)^EOF|(?:.*\\\n)*.*)\n)((?:(?!\$ ).*\n)*)", re.MULTILINE)


@dataclass
class Example:
    language: str
    code: str
    shown: str
    span: tuple[int, int] | None
    """Where the page shows the output. None if it has no place for any."""


def examples(page):
    for block in _BLOCK.finditer(page.read_text()):
        if block[1] == "python":
            yield Example("python", block[2], block[3] or "", None if block[3] is None else block.span(3))
            continue
        for command in _COMMAND.finditer(block[2]):
            start, end = (block.start(2) + offset for offset in command.span(2))
            yield Example("console", command[1], command[2], (start, end))


def run(example, python):
    """Return what an example prints on both streams, with paths relative to the current folder."""
    command = ["bash", "-c", example.code] if example.language == "console" else [*python, example.code]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    printed = done.stdout.replace(f"{Path.cwd()}/", "")
    is_refusal = "ihc: " in printed and done.returncode == 2
    return printed if not done.returncode or is_refusal else f"{printed}(exit status {done.returncode})\n"


def matches(shown, printed):
    parts = re.split(r"^ *\.\.\.\n|\.\.\.", shown, flags=re.MULTILINE)
    return re.fullmatch(".*".join(map(re.escape, parts)), printed, re.DOTALL) is not None


def rewrite(page, outdated):
    """Put into the page what these (example, output) pairs really printed."""
    text = page.read_text()
    for example, printed in reversed(outdated):
        start, end = example.span
        text = text[:start] + printed + text[end:]
    page.write_text(text)
