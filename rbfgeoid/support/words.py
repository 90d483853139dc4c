"""Settings that are words, however they are typed."""

import re
from collections.abc import Iterable


def spelt(word: str, known: Iterable[str]) -> str:
    """The known word that differs from this one only in case, hyphens, underscores and blanks; or else this one."""

    def plain(text: str) -> str:
        return re.sub(r"[-–_ ]", "", str(text).lower())

    return next((each for each in known if plain(each) == plain(word)), word)
