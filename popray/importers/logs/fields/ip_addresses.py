"""Masking IP addresses in names and messages. Any address could be a client's, so all are masked."""

import re

MASK = "x.x.x.x"

_BYTE = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_DOT = r"(?:\.|%(?:25)?2e)"
_COLON = r"(?::|%(?:25)?3a)"
_IPV4 = re.compile(rf"(?i)(?<!\d)\d+{_DOT}{_BYTE}{_DOT}{_BYTE}{_DOT}\d+(?:\.\d+)*")
_IPV6 = re.compile(rf"(?i)[0-9a-f]{{0,4}}(?:{_COLON}[0-9a-f]{{0,4}}){{2,}}")
_VERSION = re.compile(r"(?<=[A-Za-z0-9][-_]|[-_/]v)\d(?:\.\d\d?){3,}(?!\d)")


def mask_addresses(text: str) -> str:
    return _IPV6.sub(_mask_ipv6, _IPV4.sub(MASK, text))


def mask_content_name(name: str) -> str:
    """Like `mask_addresses`, but keep versions such as `rails-4.2.7.1.gem`, which tell contents apart."""

    def mask_ipv4(found: re.Match[str]) -> str:
        version = _VERSION.match(name, found.start())
        is_version = version and version.end() == found.end() and "?" not in name[: found.start()]
        return found[0] if is_version else MASK

    return _IPV6.sub(_mask_ipv6, _IPV4.sub(mask_ipv4, name))


def _mask_ipv6(found: re.Match[str]) -> str:
    plain = re.sub(f"(?i){_COLON}", ":", found[0])
    is_address = plain.count(":") >= 7 or ("::" in plain and any(mark.isdigit() for mark in plain))
    return MASK if is_address else found[0]
