"""A plan as an operator acts on it: a schedule of copies and deletions, and routing weights."""

from popray.exporting.exported import Exported, export

__all__ = ["Exported", "export"]
