"""Settings and names that are words, however they are typed."""

import re
import unicodedata
from collections.abc import Iterable


def spelt(word: str, known: Iterable[str]) -> str:
    """The known word that differs from this one only in case, hyphens, underscores and blanks; or else this one."""

    def plain(text: str) -> str:
        return re.sub(r"[-–_ ]", "", str(text).lower())

    return next((each for each in known if plain(each) == plain(word)), word)


def as_seen(name: str) -> str:
    """One spelling for names that look the same: accents are composed, and blanks plain or gone, as they show."""
    shown = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    return " ".join(unicodedata.normalize("NFC", shown).split())
