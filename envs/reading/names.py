"""Names as people type them."""

import unicodedata


def name_key(name: str) -> str:
    """The form in which names are compared: without case, padding or Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").replace("\ufeff", "").split()).casefold()
