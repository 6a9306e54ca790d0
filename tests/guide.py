"""The code of docs/problems.md."""

import re
from pathlib import Path

TOUR, OPTIMISER = re.findall(
    r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/problems.md").read_text(encoding="utf-8"), re.S
)
_names = {"__name__": "__main__"}
exec(TOUR.partition("\nprint(")[0] + "\n" + OPTIMISER.partition("\ninstance =")[0], _names)
Tour, CITIES, one_swap = (_names[name] for name in ("Tour", "cities", "one_swap"))
