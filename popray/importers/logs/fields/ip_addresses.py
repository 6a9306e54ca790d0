"""Keeps network addresses out of names and messages. Whose they are cannot be known, so all of them go."""

import re

MASK = "x.x.x.x"

_BYTE = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_DOT = r"(?:\.|%(?:25)?2e)"
_COLON = r"(?::|%(?:25)?3a)"
_FOUR = re.compile(rf"(?i)(?<!\d)\d+{_DOT}{_BYTE}{_DOT}{_BYTE}{_DOT}\d+(?:\.\d+)*")
_SIX = re.compile(rf"(?i)[0-9a-f]{{0,4}}(?:{_COLON}[0-9a-f]{{0,4}}){{2,}}")
_VERSION = re.compile(r"(?<=[A-Za-z0-9][-_]|[-_/]v)\d(?:\.\d\d?){3,}(?!\d)")


def masked(text: str) -> str:
    return _SIX.sub(_six, _FOUR.sub(MASK, text))


def masked_name(name: str) -> str:
    """Spares the version in `/rails-4.2.7.1.gem`, without which different files would become one."""

    def four(found: re.Match[str]) -> str:
        version = _VERSION.match(name, found.start())
        is_version = version and version.end() == found.end() and "?" not in name[: found.start()]
        return found[0] if is_version else MASK

    return _SIX.sub(_six, _FOUR.sub(four, name))


def _six(found: re.Match[str]) -> str:
    plain = re.sub(f"(?i){_COLON}", ":", found[0])
    is_address = plain.count(":") >= 7 or ("::" in plain and any(mark.isdigit() for mark in plain))
    return MASK if is_address else found[0]
