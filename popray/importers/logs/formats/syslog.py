"""What a syslog daemon or a container's runtime writes before each line."""

import pyarrow as pa
import pyarrow.compute as pc

_PRIORITY = r"(?:\d+ )?<\d+>"  # over TCP, a length may come first
_TIME = r"(?:[A-Z][a-z]{2} +\d\d? (?:\d{4} )?\d\d:\d\d:\d\d(?:\.\d+)?|\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d\S*)"
_PREFIXES = (
    rf"{_TIME} std(?:out|err) F ",  # Kubernetes
    rf"(?:{_PRIORITY})?1 \S+ \S+ \S+ \S+ \S+ (?:-|(?:\[(?:[^\]\\]|\\.)*\])+) ",  # RFC 5424
    rf"(?:(?:{_PRIORITY})?{_TIME} |{_PRIORITY})(?:[^\s\"{{]+ ){{0,3}}?[^\s\"{{]+: +(?:@cee: ?)?",  # RFC 3164
    r"[\w.-]+ +\| ",  # Docker Compose
    r"\d{4}-\S+\.\d{9}Z ",  # docker logs --timestamps
)
PREFIX = f"^(?:{'|'.join(_PREFIXES)})"
# Before JSON, the prefix ends at the first brace, and so its form matters little.
JSON_PREFIX = rf"^(?:{_PRIORITY}|(?:1 )?{_TIME} |[\w.-]+ +\| )[^{{]*"
FASTLY_SITE = rf"^(?:{_PRIORITY})?(?:1 )?{_TIME} (?P<site>cache-[a-z]{{3}}(?:\d+|-[a-z]{{4}}\d+)\S*)"


def without(prefix: str, lines: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(lines, prefix, "", max_replacements=1)
