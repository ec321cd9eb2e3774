"""Errors that are the user's to fix. Anything else that escapes is our bug."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The command line prints the message alone and exits with code 2."""


class PolicyError(InputError):
    """A policy raised an exception or broke the engine's rules."""


def unknown(kind: str, name: str, known: Iterable[str], cure: str = "") -> InputError:
    """The error for a mistyped name, with the nearest right one. `cure` replaces the full list."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    hint = f'; did you mean "{nearest[0]}"?' if nearest else "."
    cure = cure or (f"Choose from: {', '.join(names)}." if names else "There are none.")
    return InputError(f'Unknown {kind} "{name}"{hint} {cure}')
