"""Finds the cluster's token in the places where Ray's own tools look for it."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from popray.errors import InputError

TOKEN_REMEDY = (
    "Run `ray get-auth-token` on the head, and put what it prints in ~/.ray/auth_token here, "
    "or in RAY_AUTH_TOKEN."
)


@dataclass(frozen=True)
class Token:
    value: str = field(repr=False)
    source: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[!-~]+", self.value):  # http.client's own error would print the token
            raise InputError(f"{self.source} does not hold a token: one word of ASCII. {TOKEN_REMEDY}")


def find_token() -> Token | None:
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return None
    if value := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return Token(value, "RAY_AUTH_TOKEN")
    chosen = os.environ.get("RAY_AUTH_TOKEN_PATH")
    path = Path(os.path.expanduser(chosen or "~/.ray/auth_token"))
    if not chosen and not os.path.exists(path):
        return None
    # The variable's value is never shown: it may be the token itself, set there by mistake.
    source = "the file that RAY_AUTH_TOKEN_PATH names" if chosen else "~/.ray/auth_token"
    try:
        return Token(path.read_text(encoding="utf-8", errors="replace").strip(), source)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}. {TOKEN_REMEDY}") from None
