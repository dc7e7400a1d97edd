"""`ewmon backtest` for many series."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from monitor.cli.fleets import print_summary, raise_failures
from monitor.cli.output import note, print_json, progress_bar
from monitor.fleet.backtests import Outcome, run_backtests
from monitor.fleet.filenames import safe_stems
from monitor.fleet.members import Member
from monitor.fleet.totals import Line, Totals
from monitor.parallel import Crew, Failure, attempt
from monitor.readers import Prices

_SUFFIXES = {"steps": ".steps.csv", "report": ".report.html"}


def refuse_files(folders: Mapping[str, Path]) -> None:
    for kind, folder in folders.items():
        if not folder.is_dir() and (folder.exists() or folder.suffix.lower() in (".csv", ".html", ".htm")):
            raise ValueError(f"--{kind} {folder}: each series gets a file of its own, so name a folder")


def backtest_fleet(
    members: Sequence[Member],
    arguments: dict[str, Any],
    folders: Mapping[str, Path],
    crew: Crew,
    as_json: bool,
) -> None:
    """`folders` says where the `steps` and the `report` go, if they are wanted."""
    places = _places(members, folders)
    lines, records = [], []
    with progress_bar("Backtesting") as progress:
        progress(0, len(members))
        outcomes = run_backtests(members, arguments, list(folders), crew)
        for member, paths, outcome in zip(members, places, outcomes, strict=True):
            line, record = _take(member, outcome, paths)
            lines.append(line)
            records.append(record)
            progress(len(lines), len(members))
    for record in records:
        if record["read"]:
            note(record["read"])
        for warning in record.get("warnings", []):
            note(f"Warning: {record['name']}: {warning}")
    for kind, folder in folders.items():
        note(
            f"Wrote the {kind} of {sum(kind in record['written'] for record in records):,} series to {folder}"
        )
    if as_json:
        print_json({"fleet": Totals.of(lines).to_dict(), "series": records})
    else:
        print_summary(lines, [_remark(record) for record in records])
    raise_failures(lines)


def _places(members: Sequence[Member], folders: Mapping[str, Path]) -> list[dict[str, Path]]:
    places = [
        {kind: folder / (stem + _SUFFIXES[kind]) for kind, folder in folders.items()}
        for stem in safe_stems(member.name for member in members)
    ]
    being_read = {Path(member.file).resolve() for member in members}
    for path in (path for paths in places for path in paths.values() if path.resolve() in being_read):
        raise ValueError(f"{path} is one of the files being read: write to another folder")
    for folder in folders.values():
        folder.mkdir(parents=True, exist_ok=True)
    return places


def _take(member: Member, outcome: Outcome, paths: Mapping[str, Path]) -> tuple[Line, dict[str, Any]]:
    """Write the series' documents, and give its line of the table and its part of the JSON."""

    def write() -> dict[str, str]:
        for kind, text in outcome.documents.items():
            paths[kind].write_text(text, encoding="utf-8", newline="")
        return {kind: str(paths[kind]) for kind in outcome.documents}

    written = attempt(write)
    if isinstance(written, Failure):
        outcome, written = Outcome(Line(member.name, written.reason)), {}
    return outcome.line, {
        "name": member.name,
        "file": member.file,
        "column": member.column,
        "read": member.prices.summary if isinstance(member.prices, Prices) else None,
        "error": outcome.line.error,
        "written": written,
        "monitored": 0,
        "signals": [],
        **outcome.summary,
    }


def _remark(record: dict[str, Any]) -> str:
    remarks = []
    if injection := record.get("injection"):
        delay = injection["delay"]
        remarks.append(f"change found at its observation {delay:,}" if delay else "change not found")
    if count := len(record.get("warnings", [])):
        remarks.append(f"{count} warning{'s' * (count > 1)}")
    return ", ".join(remarks)
