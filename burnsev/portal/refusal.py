"""What the portal tells a visitor who cannot have what they asked for."""

from collections.abc import Collection, Sequence
from typing import Any, Self

from burnsev.errors import BurnsevError, redact
from burnsev.notices import Notice
from burnsev.portal.language.words import Words
from burnsev.products import folder_names


class Refusal(Exception):
    """An HTTP error status, with a message for the visitor.

    `text` is English with {places}, so that it can be translated before they are filled. The place {why}
    takes a notice or an error, and {role} a phrase.
    """

    files: Sequence[tuple[str, "Refusal"]] = ()

    def __init__(self, status: int, text: str, /, **values: Any) -> None:
        self.status, self.text, self.values = status, text, values
        super().__init__(self.said(Words()))

    def of_files(self, files: Sequence[tuple[str, "Refusal"]]) -> Self:
        """Add the files that the refusal is about, each with its own cause, for a page to list."""
        self.files = files
        return self

    def said(self, words: Words) -> str:
        """Give the message in the visitor's language."""
        values = dict(self.values)
        if "role" in values:
            values["role"] = words(values["role"])
        if why := values.get("why"):
            values["why"] = words.message(
                *map(public, why.notices if isinstance(why, BurnsevError) else [why])
            )
        return words(self.text).format(**values)


def because(error: BurnsevError, status: int = 422) -> Refusal:
    """Make the refusal that passes on one of burnsev's errors."""
    return Refusal(status, "{why}", why=error)


def without_folders(text: str) -> str:
    """Cut the server's folders from the paths in a text, and the secrets from its URLs."""
    return folder_names.without_folders(redact(text)) if "/" in text else text


def public(text: str) -> Notice:
    """Do as `without_folders` does to a notice, which keeps its code."""
    return Notice.of(text).rewritten(without_folders)


def not_found() -> Refusal:
    """Make the refusal for an address that leads to nothing."""
    return Refusal(404, "There is nothing at this address.")


def unusable_field(name: str) -> Refusal:
    """Make the refusal for a field whose value no page of ours would send."""
    return Refusal(400, "The field {name} cannot be used.", name=name)


def check_choice(code: str, known: Collection[str]) -> None:
    """Refuse a code that is not among the known ones, and list those."""
    if code not in known:
        raise Refusal(400, "{code} is not one of {known}.", code=code, known=", ".join(known))
