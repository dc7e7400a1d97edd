"""The text in which a feed says how far it has got."""

_VERSION = 1


def write_position(kind: str, *parts: object) -> str:
    return " ".join(map(str, (_VERSION, kind, *parts)))


def read_position(kind: str, text: str | None) -> list[str] | None:
    """The parts of a position, or None if there is none or another kind of source left it."""
    if not text:
        return None
    version, written_by, *parts = text.split(" ")
    if int(version) > _VERSION:
        raise ValueError(f"a feed's position has version {version}, from a newer ewmon: upgrade ewmon")
    return parts if written_by == kind else None
