"""What a fit has to say in words."""

from collections.abc import Callable
from dataclasses import dataclass, field


def _by_position(position: int) -> str:
    return f"observation {position + 1}"


@dataclass
class Remarks:
    """Notes say what was chosen and why, warnings what to beware of. `when` names a place in the history."""

    when: Callable[[int], str] = _by_position
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
