"""Writing a page from loose words."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from furnace_gym.experiments.reporting.formatting import Summary
from furnace_gym.experiments.reporting.page import Part, write_summary_page


def write_page(path: Path, figures: Path, parts: Sequence[Part], **words: Any) -> None:
    summary = Summary(words.get("setting", ""), [], words.get("remarks") or [], words.get("finding", ""))
    write_summary_page(path, figures, words.get("title", ""), summary, parts)
