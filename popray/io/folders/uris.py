"""Folders named by a URI, and how to speak of them without their credentials. Light to import."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{1,30}://"  # two letters at least: C:// is a Windows drive
# A secret key often holds a "/" that nobody escaped. A name without a password is an Azure container.
_LOGIN = r"[^\s/@]*:[^\s@]*@(?:[^\s/@]*@)*"
_IN_PROSE = re.compile(rf"({_SCHEME})(?:{_LOGIN})?([^\s?]*)(?:\?[^\s'\"]*)?")
_WHOLE = re.compile(rf"({_SCHEME})({_LOGIN})?([^?]*)(.*)", re.S)


@dataclass(frozen=True, repr=False)
class Uri:
    """Prints without its login and its query, where keys and signatures go. Only `text` has them."""

    text: str
    within: "tuple[Uri, str] | None" = field(default=None, compare=False)  # what `/` made it of

    def __str__(self) -> str:
        return _WHOLE.sub(r"\1\3", self.text)

    def __repr__(self) -> str:
        return f"<Uri {self}>"

    @property
    def name(self) -> str:
        return PurePosixPath(str(self)).name

    def __truediv__(self, name: str) -> "Uri":
        scheme, login, path, query = _WHOLE.findall(self.text)[0]
        return Uri(f"{scheme}{login}{path.rstrip('/')}/{quote(name)}{query}", (self, name))

    def scrub(self, message: str) -> str:
        """Take this URI's credentials out of a message that a library or a server wrote."""
        message = without_credentials(message.replace(self.text, str(self)))
        for secret in _WHOLE.sub(r"\2", self.text).removesuffix("@").split(":", 1):
            if len(secret) > 3:  # a shorter one would blot out ordinary words
                message = message.replace(secret, "***").replace(unquote(secret), "***")
        return message


Place = Path | Uri


def locate(place: str | os.PathLike[str] | Uri) -> Place:
    if isinstance(place, Uri):
        return place
    return Uri(place) if isinstance(place, str) and re.match(_SCHEME, place) else Path(place)


def without_credentials(message: str) -> str:
    return _IN_PROSE.sub(r"\1\2", message)


PathLike = str | os.PathLike[str] | Uri  # text may be a URI too
