"""What the portal tells a visitor who cannot have what they asked for."""

from collections.abc import Callable, Collection


class Refusal(Exception):
    """An HTTP error status, with a message for the visitor.

    `text` is English with {places}, so that it can be translated before they are filled.
    """

    def __init__(self, status: int, text: str, **values: object) -> None:
        super().__init__(text.format(**values))
        self.status, self.text, self.values = status, text, values

    def said(self, translate: Callable[[str], str]) -> str:
        """Give the message in the visitor's language."""
        return translate(self.text).format(**self.values)


def not_found() -> Refusal:
    """Make the refusal for an address that leads to nothing."""
    return Refusal(404, "There is nothing at this address.")


def check_choice(code: str, known: Collection[str]) -> None:
    """Refuse a code that is not among the known ones, and list those."""
    if code not in known:
        raise Refusal(400, "{code} is not one of {known}.", code=code, known=", ".join(known))
