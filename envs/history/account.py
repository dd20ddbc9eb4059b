"""What `fit` tells its user: what it found, and what the history shows that the model lacks."""

from collections.abc import Sequence
from dataclasses import dataclass, field

_NAMES_SHOWN = 6


@dataclass
class Account:
    """Sentences, gathered as the fit goes on."""

    found: list[str] = field(default_factory=list)
    _lacks: list[tuple[float, str]] = field(default_factory=list)

    def add_finding(self, sentence: str) -> None:
        """Note something that went into the scenario, with its evidence."""
        self.found.append(sentence)

    def add_not_modelled(self, size: float, sentence: str) -> None:
        """Note something that the model lacks. `size` is the share of furnace time or of waiting that it affects."""
        self._lacks.append((size, sentence))

    @property
    def not_modelled(self) -> list[str]:
        """What the model lacks, the greatest first."""
        return [sentence for _, sentence in sorted(self._lacks, reverse=True)]


def listed(names: Sequence[str], separator: str = ", ") -> str:
    """The first few names, and how many more there are."""
    shown = separator.join(names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        return f"{shown} and {len(names) - _NAMES_SHOWN:,} more"
    return shown


def rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")
