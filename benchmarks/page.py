"""Writing results into the marked sections of a Markdown page."""

import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.journal import Record


def write_section(page: Path, name: str, paragraphs: Iterable[str]) -> None:
    """Replace the text between the section's markers, or add the section at the end of the page."""
    opening, closing = f"<!-- {name}: begin -->", f"<!-- {name}: end -->"
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    before, _, rest = text.partition(opening)
    after = rest.partition(closing)[2] if closing in rest else "\n" + rest
    body = "\n\n".join(paragraphs)
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(f"{before}{opening}\n\n{body}\n\n{closing}{after}", encoding="utf-8")
    print(body)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def median(records: Iterable[Record]) -> float:
    """The median cost. A failed run counts as infinite, so that it cannot improve its method's figure."""
    return statistics.median(float("inf") if record.value is None else record.value for record in records)


def amount(value: float) -> str:
    return "no plan" if value == float("inf") else f"{value:,.2f}"


def excess(value: float, base: float) -> str:
    if not (value < float("inf") and 0 < base < float("inf")):
        return ""
    share = round(value / base - 1, 5) + 0.0  # adding zero turns −0 into 0
    return f"{share:+.3%}" if abs(share) < 0.01 else f"{share:+,.1%}"


def seeds(records: Iterable[Record]) -> str:
    return ", ".join(map(str, sorted({record.seed for record in records if record.seed is not None})))


def effort(records: Sequence[Record]) -> list[str]:
    """The cells for the median wall time and the greatest memory."""
    seconds = statistics.median(record.seconds for record in records)
    return [f"{seconds:.1f}", f"{max(record.peak_mb for record in records):,.0f}"]


def provenance(records: Sequence[Record]) -> str:
    if not records:
        return "Nothing has been measured yet."
    machines = "; ".join(dict.fromkeys(record.machine for record in records))
    versions = ", ".join(dict.fromkeys(record.version for record in records))
    return f"Measured on {machines}, with popray {versions}."
