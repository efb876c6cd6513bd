"""What an asset file says about its stage."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dagster as dg

Summary = Mapping[str, Any]
PREVIEW_ROWS, PREVIEW_COLUMNS = 5, 30


@dataclass(frozen=True)
class Stage:
    name: str
    description: str
    after: tuple[str, ...]
    kind: str
    details: Callable[[Summary], dict[str, Any]] = lambda _: {}
    """Metadata beyond the summary's numbers, which are always shown and plot across batches."""

    def metadata(self, summary: Summary, *, samples: bool) -> dict[str, Any]:
        summary = summary if samples else {**summary, "sample": [], "warnings": []}
        numbers = {name: value for name, value in summary.items() if type(value) in (int, float)}
        return numbers | self.details(summary)


def markdown_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], longest: int = 80
) -> dg.MarkdownMetadataValue:
    """Cells are set as code, so that the data's own text is never read as Markdown or as a link."""

    def cell(value: Any) -> str:
        text = " ".join(str("" if value is None else value)[:longest].splitlines()).replace("|", "¦")
        fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
        return f"{fence} {text} {fence}" if text.strip() else ""

    titles = [title if re.fullmatch(r"[A-Za-z ]+", title) else cell(title) for title in header]
    lines = [titles, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return dg.MetadataValue.md("\n".join(f"| {' | '.join(line)} |" for line in lines))


def table_metadata(
    name: str,
    types: Mapping[str, str],
    rows: int,
    lineage: Mapping[str, Sequence[tuple[dg.AssetKey, str]]],
    preview: Iterable[Sequence[Any]] | None,
    meanings: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """What the UI shows of a table."""
    columns = [dg.TableColumn(column, kind, (meanings or {}).get(column)) for column, kind in types.items()]
    parents = {column: [dg.TableColumnDep(*each) for each in deps] for column, deps in lineage.items()}
    shown = preview is not None and markdown_table(
        list(types)[:PREVIEW_COLUMNS], (r[:PREVIEW_COLUMNS] for r in preview)
    )
    return {
        "dagster/table_name": name,
        "dagster/row_count": rows,
        "dagster/column_schema": dg.TableSchema(columns),
        "dagster/column_lineage": dg.TableColumnLineage(parents),
    } | ({"preview": shown} if shown else {})
