"""Describes a stage as an asset, and formats the metadata that the Dagster UI shows."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dagster as dg

Summary = Mapping[str, Any]
PREVIEW_ROWS = 5
PREVIEW_COLUMNS = 30


@dataclass(frozen=True)
class StageAsset:
    """How one stage of a batch appears in Dagster. `after` names the assets that it depends on."""

    name: str
    description: str
    after: tuple[str, ...]
    kind: str
    details: Callable[[Summary], dict[str, Any]] = lambda _: {}
    """Metadata beyond the summary's numbers, which are always shown and plot across batches."""

    def metadata(self, summary: Summary, *, samples: bool) -> dict[str, Any]:
        """Turn a batch's summary into metadata. Without `samples`, no text of the data is shown."""
        summary = summary if samples else {**summary, "sample": [], "warnings": []}
        numbers = {name: value for name, value in summary.items() if type(value) in (int, float)}
        return numbers | self.details(summary)


def markdown_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], longest: int = 80
) -> dg.MarkdownMetadataValue:
    """Format rows as Markdown.

    Cells are set as code, so that the data is never read as markup or as a link.
    """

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
    descriptions: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Return the metadata by which the UI shows a table: its name, size, columns, lineage and first rows."""
    descriptions = descriptions or {}
    columns = [dg.TableColumn(column, kind, descriptions.get(column)) for column, kind in types.items()]
    parents = {
        column: [dg.TableColumnDep(asset, parent) for asset, parent in dependencies]
        for column, dependencies in lineage.items()
    }
    metadata: dict[str, Any] = {
        "dagster/table_name": name,
        "dagster/row_count": rows,
        "dagster/column_schema": dg.TableSchema(columns),
        "dagster/column_lineage": dg.TableColumnLineage(parents),
    }
    if preview is not None:
        header = list(types)[:PREVIEW_COLUMNS]
        metadata["preview"] = markdown_table(header, (row[:PREVIEW_COLUMNS] for row in preview))
    return metadata
