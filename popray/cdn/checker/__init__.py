"""The checker: a second, plain implementation of the model's rules and costs.

It shares no code with the search, on purpose: a mistake made there is not repeated here.
"""

from popray.cdn.checker.check import check_in_detail, check_plan
from popray.cdn.checker.result import CheckResult, Violation

__all__ = ["CheckResult", "Violation", "check_in_detail", "check_plan"]
