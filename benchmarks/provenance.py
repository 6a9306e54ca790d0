"""The list that says which code and machine each section's published figures come from."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks import page


def blocks(pages: Path, measured_with: Mapping[str, str], sections: Sequence[str]) -> dict[str, str]:
    """A section that was not measured now keeps what the page says of it, as it keeps its tables."""
    published = {
        section: source
        for names, source in re.findall(r"(?m)^- (`.+?`): (.+)$", page.read_block(pages, "provenance"))
        for section in re.findall(r"`(\w+)`", names)
    }
    sources = {**published, **measured_with}
    by_source: dict[str, list[str]] = {}
    for section in sections:
        if section in sources:
            by_source.setdefault(sources[section], []).append(f"`{section}`")
    return {"provenance": "\n".join(f"- {', '.join(names)}: {source}" for source, names in by_source.items())}
