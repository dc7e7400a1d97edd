"""JSON records as rows of a table."""

import json
import re
from typing import Any

from monitor.readers.decoding import LARGEST_DOCUMENT, refuse_long_lines
from monitor.readers.errors import NoRows, quoted
from monitor.readers.grid import Grid
from monitor.readers.typed import MOST_TYPED_CELLS, TOO_MANY_CELLS, cell_text

_DEEPEST, _HEAD = 6, 2**14


def is_json(text: bytes) -> bool:
    return (
        re.match(rb'(?:\s*+(?:#|//|```).*+){0,20}\s*+(\{\s*["}]|\[\s*[-\d"\[\]{])', text[:_HEAD]) is not None
    )


def json_grid(text: bytes) -> Grid:
    """From JSON Lines, or from the one list of records in a JSON document."""
    records = _document_records(text)
    if records is None:
        refuse_long_lines(text)
        lines = text.split(b"\n")
        if len(lines) > 1 and not lines[-1].rstrip().endswith((b"}", b"]", b"},")):
            lines.pop()  # still being written
        records = [json_line(line, f"line {n:,}") for n, line in enumerate(lines, 1)]
    flat = list(map(flattened, records))
    names = list(dict.fromkeys(name for record in flat for name in record))
    if len(names) * len(flat) > MOST_TYPED_CELLS:
        raise ValueError(TOO_MANY_CELLS)
    if not names:
        raise NoRows("it is JSON with no records: check the request")
    header = [names] if isinstance(next(filter(None, records), None), dict) else []
    grid = Grid.of_rows(header + [[record.get(name, "") for name in names] for record in flat])
    grid.first_line -= len(header)
    return grid


def _document_records(text: bytes) -> list[Any] | None:
    try:
        document = _parsed(text) if len(text) <= LARGEST_DOCUMENT else None
    except ValueError:
        return None
    return _records(document)


def _parsed(text: bytes) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def json_line(line: bytes, where: str) -> Any:
    """A blank line or a comment is an empty record."""
    line = line.strip().removesuffix(b",")
    if not line or line.startswith((b"#", b"//", b"```")):
        return {}
    try:
        return _parsed(line)
    except ValueError:
        text = quoted(line[:100].decode(errors="replace"))
        raise ValueError(
            f"{where} ({text}) is not valid JSON: JSON Lines needs a whole record on each line"
        ) from None


def _records(document: Any, depth: int = 0) -> list[Any] | None:
    """The list of records in a document, or None if the document is a single record."""
    if isinstance(document, list):
        return document if all(isinstance(each, dict | list) for each in document) or not depth else None
    if not isinstance(document, dict) or depth > _DEEPEST:
        return None
    found = {key: records for key, value in document.items() if (records := _records(value, depth + 1))}
    return found.get("prices") or (next(iter(found.values())) if len(found) == 1 else None)


def flattened(record: Any, name: str = "", depth: int = 0) -> dict[str, str]:
    """Cells by name: `k.c` for a nested field, and `v.1` for the first item of a list."""
    if not isinstance(record, dict | list) or depth > _DEEPEST:
        return {name: "" if isinstance(record, dict | list) else cell_text(record)}
    cells: dict[str, str] = {}
    for key, value in record.items() if isinstance(record, dict) else enumerate(record, 1):
        cells |= flattened(value, f"{name}.{key}" if name else str(key), depth + 1)
    return cells
