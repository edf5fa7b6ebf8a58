"""The errors and the warning that sdmc raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An argument, a file or a setting cannot be used. The message gives the cause and a remedy.

    It is a `ValueError`. Nothing has been computed or overwritten when it is raised for an
    argument.
    """


class SdmcWarning(UserWarning):
    """A result was computed, but needs care: for instance, the test may reject too often.

    A test's result keeps the same text in its ``warnings``.
    """


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that offers the nearest known word, if any."""
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def is_out_of_memory(error: BaseException) -> bool:
    signs = ("RESOURCE_EXHAUSTED", "Out of memory", "OUT_OF_MEMORY", "ALLOC_FAILED")
    from_jax = isinstance(error, RuntimeError | ValueError) and any(s in str(error) for s in signs)
    return from_jax or isinstance(error, MemoryError)
