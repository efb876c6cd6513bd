"""What an asset file says about its stage."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dagster as dg

Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Stage:
    name: str
    description: str
    after: tuple[str, ...]
    kind: str
    details: Callable[[Summary], dict[str, Any]] = lambda _: {}
    """Metadata beyond the summary's numbers, which are always shown and plot across batches."""

    def metadata(self, summary: Summary) -> dict[str, Any]:
        numbers = {name: value for name, value in summary.items() if type(value) in (int, float)}
        return numbers | self.details(summary)


def markdown_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], longest: int = 80
) -> dg.MarkdownMetadataValue:
    """Cells are set as code, so that the data's own text is never read as Markdown or as a link."""

    def cell(value: Any) -> str:
        text = " ".join(str(value)[:longest].splitlines()).replace("|", "¦")
        fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
        return f"{fence} {text} {fence}" if text.strip() else ""

    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return dg.MetadataValue.md("\n".join(f"| {' | '.join(line)} |" for line in lines))
