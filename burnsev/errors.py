"""The errors that burnsev raises on purpose, each with its cause and a remedy.

Errors and warnings name a setting in backticks, as `end` or `offset=none`. Each front end gives `respelled`
its own way to write one: a flag, a keyword, a key of the config, or plain words.
"""

import re
from collections.abc import Callable, Sequence

from burnsev.notices import Notice

_SETTING = re.compile(r'`([a-z][a-z0-9_]*)(?:="?([^`"]*)"?)?`')


def respelled(text: str, spell: Callable[[str, str | None], str]) -> str:
    """Rewrite each setting that a message names.

    `spell` takes the setting's name, and any value that goes with it.
    """
    return _SETTING.sub(
        lambda found: spell(found[1], {"True": "true", "False": "false"}.get(found[2], found[2])), text
    )


def as_keyword(name: str, value: str | None) -> str:
    """Spell a setting as Python takes it. The result can be respelled."""
    if value in ("true", "false"):
        return f"`{name}={value.title()}`"
    if value is None:
        return f"`{name}`"
    return f"`{name}={value}`" if re.fullmatch(r"-?[\d.]+", value) else f'`{name}="{value}"`'


def as_words(name: str, value: str | None) -> str:
    """Spell a setting for a page, whose reader may never have seen a flag."""
    return f"“{name}{'' if value is None else f' = {value}'}”"


class BurnsevError(Exception):
    """The base of all burnsev's errors.

    Args:
        cause: What went wrong.
        remedy: What the user can do about it.
    """

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    @property
    def notices(self) -> list[Notice]:
        """Its cause and its remedy, for a front end that words them itself."""
        return [Notice.of(text) for text in (self.cause, self.remedy) if text]

    def __str__(self) -> str:
        return respelled(f"{self.cause.rstrip('.')}. {self.remedy}".rstrip(), as_keyword)


class InputError(BurnsevError):
    """An option, a file or a record cannot be used as given."""


class AmbiguousError(InputError):
    """A table can be read in ways that give different results.

    `choices` has, for each setting that settles it, the values to choose from, with samples of the cells.
    """

    def __init__(self, cause: str, remedy: str, choices: dict[str, dict[str, str]] | None = None) -> None:
        super().__init__(cause, remedy)
        self.choices = choices or {}


class CatalogError(BurnsevError):
    """The imagery catalog cannot be opened or searched."""


class FeedError(BurnsevError):
    """A feed of fires did not answer, or answered with an error."""


class CredentialError(BurnsevError):
    """Access was refused or needs an opt-in. This is never treated as missing data."""


class NoTokenError(CredentialError):
    """A provider's service of free tokens is down."""


class UnreadableError(BurnsevError):
    """A file is missing, damaged, or still out of reach after retries."""


class MissingFileError(UnreadableError):
    """There is no file at an address."""


class NoCrsError(UnreadableError):
    """A raster does not say what its coordinates are in."""


class NoImageryError(BurnsevError):
    """One of the windows has no usable observation of the fire."""


class NotYetError(NoImageryError):
    """A window is still open and has no usable observation so far."""


class NoBurnError(BurnsevError):
    """The imagery shows no burned area inside a rough outline."""


class WorseError(BurnsevError):
    """A new product is worse than the stored one, which is kept."""


class HeldError(BurnsevError):
    """A new map would undo what somebody decided: that it is rejected, or that an earlier one stands."""


class WithdrawnError(BurnsevError):
    """An operator has withdrawn the fire."""


class ClusterError(BurnsevError):
    """A Dask cluster cannot be reached or started."""


class AnnouncementError(BurnsevError):
    """A STAC API or a webhook could not be told of a product."""


class StorageError(BurnsevError):
    """A product cannot be written."""


def reason(error: BaseException) -> str:
    """Give the innermost explanation of a library's exception, on one line."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split())[:300] or type(error).__name__


def listed(names: Sequence[object], most: int = 5) -> str:
    """Join names with commas for a message, and only count those beyond the first `most`."""
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


def redact(text: str) -> str:
    """Cut the query, the login and any FIRMS key from each URL in `text`, since tokens travel in those."""
    text = re.sub(r"(?<=://)[^/\s@]*@", "", text)
    text = re.sub(r"(/api/(?:area|country|data_availability)/csv/)[^/\s]+", r"\1***", text)  # The FIRMS key.
    return re.sub(r"(/[^\s?'\"]*)\?[^\s'\")]+", r"\1", text)
