"""The ways in which tngibbs refuses, fails and warns."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy (exit status 2)."""


class ComputationError(RuntimeError):
    """The input was accepted, but no trustworthy number came out (exit status 1)."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run, after its checkpoint was written."""

    def __init__(self, signal: int, message: str) -> None:
        super().__init__(signal, message)
        self.signal, self.message = signal, message


class AccuracyWarning(UserWarning):
    """A result exists but may be wrong. The same text is in the result's diagnostics."""


def announce(messages: Iterable[str], depth: int = 0) -> None:
    """Issue warnings at the user's line. `depth` counts the calls below the public function."""
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3 + depth)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    names = list(choices)
    close = get_close_matches(word.lower(), names, n=1)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}Choose from: {', '.join(names)}."
