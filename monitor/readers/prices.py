"""From a file to its series."""

import io
import sys
from pathlib import Path

import pandas as pd

from monitor.readers import Prices, ReadOptions, Source


def read(source: Source, options: ReadOptions, base: Path | None, every_column: bool) -> list[Prices]:
    if not isinstance(source, bytes):
        source = sys.stdin.buffer.read() if str(source) == "-" else ((base or Path()) / source).read_bytes()
    table = pd.read_csv(io.BytesIO(source), float_precision="round_trip")
    names = {name.lower(): name for name in table} | {str(n): name for n, name in enumerate(table, 1)}
    if not pd.api.types.is_numeric_dtype(table.iloc[:, 0]):
        table.index = pd.DatetimeIndex(pd.to_datetime(table.pop(table.columns[0]), format="ISO8601"))
        table = table.sort_index().loc[options.since : options.until]
    for wanted in filter(None, (options.column, *options.exog)):
        if wanted.lower() not in names:
            raise ValueError(f"there is no column {wanted!r}")
    exog = [names[wanted.lower()] for wanted in options.exog]
    chosen = [names[options.column.lower()]] if options.column else [n for n in table if n not in exog]
    if len(chosen) > 1 and not every_column:
        raise ValueError(f"choose one of {', '.join(chosen)} with --column")
    found = []
    for name in chosen:
        rows = table.dropna(subset=name)
        rows = rows if isinstance(rows.index, pd.DatetimeIndex) else rows.reset_index(drop=True)
        summary = f"Read {name}: {len(rows):,} rows."
        found.append(Prices(rows[name].astype(float), rows[exog] if exog else None, summary))
    return found
