"""Folder URIs, and hiding their credentials in messages. Imports nothing slow."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{1,30}://"  # two letters at least: C:// is a Windows drive
# A secret key often contains an unescaped "/". A name with no password is an Azure container, not a login.
_LOGIN = r"[^\s/@]*:[^\s@]*@(?:[^\s/@]*@)*"
_URI_IN_TEXT = re.compile(rf"({_SCHEME})(?:{_LOGIN})?([^\s?]*)(?:\?[^\s'\"]*)?")
_URI_PARTS = re.compile(rf"({_SCHEME})({_LOGIN})?([^?]*)(.*)", re.S)


@dataclass(frozen=True, repr=False)
class Uri:
    """Prints without its login and query, which may hold keys and signatures. `text` is the full URI."""

    text: str
    within: "tuple[Uri, str] | None" = field(default=None, compare=False)  # (parent, name), set by `/`

    def __str__(self) -> str:
        return _URI_PARTS.sub(r"\1\3", self.text)

    def __repr__(self) -> str:
        return f"<Uri {self}>"

    @property
    def name(self) -> str:
        return PurePosixPath(str(self)).name

    def __truediv__(self, name: str) -> "Uri":
        scheme, login, path, query = _URI_PARTS.findall(self.text)[0]
        return Uri(f"{scheme}{login}{path.rstrip('/')}/{quote(name)}{query}", (self, name))

    def scrub(self, message: str) -> str:
        """Remove this URI's credentials from a message written by a library or a server."""
        message = without_credentials(message.replace(self.text, str(self)))
        for secret in _URI_PARTS.sub(r"\2", self.text).removesuffix("@").split(":", 1):
            if len(secret) > 3:  # masking a shorter one would garble ordinary words
                message = message.replace(secret, "***").replace(unquote(secret), "***")
        return message


Location = Path | Uri


def parse_location(place: str | os.PathLike[str] | Uri) -> Location:
    if isinstance(place, Uri):
        return place
    return Uri(place) if isinstance(place, str) and re.match(_SCHEME, place) else Path(place)


def without_credentials(message: str) -> str:
    return _URI_IN_TEXT.sub(r"\1\2", message)


PathLike = str | os.PathLike[str] | Uri  # a string may also be a URI
