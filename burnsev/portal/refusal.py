"""What the portal tells a visitor who cannot have what they asked for."""

from collections.abc import Callable


class Refusal(Exception):
    """`text` is English with {places}, so that it can be translated before they are filled."""

    def __init__(self, status: int, text: str, **values: object) -> None:
        super().__init__(text.format(**values))
        self.status, self.text, self.values = status, text, values

    def said(self, translate: Callable[[str], str]) -> str:
        return translate(self.text).format(**self.values)


def not_found() -> Refusal:
    return Refusal(404, "There is nothing at this address.")
