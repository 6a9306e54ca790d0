"""Small instances whose optimum was proved by HiGHS, apart from popray. `plan/` is an optimal plan."""

from pathlib import Path

DATA = Path(__file__).parent / "data"
OPTIMA = {"tiny-1": 16262.890110, "tiny-2": 12761.416466, "tiny-3": 5595.253841, "tiny-4": 22899.541634}
