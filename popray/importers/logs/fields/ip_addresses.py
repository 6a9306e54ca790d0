"""Keeping clients' IP addresses out of messages and names."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

MASK = "x.x.x.x"
MAY_HOLD_ADDRESS = r"(?i)\d(\.|%(25)?2e)\d+(\.|%(25)?2e)\d+(\.|%(25)?2e)\d|(:|%(25)?3a)[\da-f]*(:|%(25)?3a)"

_BYTE = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_DOT = r"(?:\.|%(?:25)?2e)"
_COLON = r"(?::|%(?:25)?3a)"
_IPV4 = re.compile(rf"(?i)(?<!\d)\d+{_DOT}{_BYTE}{_DOT}{_BYTE}{_DOT}\d+(?:\.\d+)*")
_IPV6 = re.compile(rf"(?i)[0-9a-f]{{0,4}}(?:{_COLON}[0-9a-f]{{0,4}}){{2,}}")
_VALID_IPV4 = re.compile(rf"(?<!\d)(?=({_BYTE}(?:\.{_BYTE}){{3}})(?!\d))")


def mask_addresses(text: str) -> str:
    return _IPV6.sub(lambda found: MASK if _is_ipv6(found[0]) else found[0], _IPV4.sub(MASK, text))


def addresses_in(name: str) -> list[str]:
    """What could be an address, also if it is escaped. Versions of four numbers could."""
    plain = unquote(unquote(name))
    return [*_VALID_IPV4.findall(plain), *filter(_is_ipv6, _IPV6.findall(plain))]


def look_like_version(addresses: Iterable[str]) -> bool:
    """Whether any is numbered as versions are, like 1.0.154.53 or 24.12.1.80, and few addresses are."""
    numbers = (list(map(int, address.split("."))) for address in addresses if ":" not in address)
    return any((each[0] < 192 and each[1] < 32) or max(each) < 100 for each in numbers)


def _is_ipv6(text: str) -> bool:
    plain = re.sub(f"(?i){_COLON}", ":", text)
    return plain.count(":") >= 7 or ("::" in plain and any(mark.isdigit() for mark in plain))
