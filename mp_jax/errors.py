"""How the library tells users about their input."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A user's mistake. The message names the cause and the remedy; the command line exits with 2."""


class InputWarning(UserWarning):
    """Something in the input was skipped, guessed or repaired."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def is_number(value: object) -> bool:
    """Whether it is one finite number, of Python's or NumPy's."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest spelling or the choices."""
    known = sorted(known)
    nearest = difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")


class DivergedError(FloatingPointError):
    """Training met a value that is not finite. The command line exits with 3."""


class OutageError(OSError):
    """Storage kept failing, for a cause that may pass. The command line exits with 75, which launchers restart."""
