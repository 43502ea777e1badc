"""The settings of another package's method."""

from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from burnsev import plugins
from burnsev.core.formulas import BANDS
from burnsev.core.validating import model_with
from burnsev.errors import InputError
from burnsev.imagery.scene import NBR_BANDS
from burnsev.methods.composite.settings import CompositeSettings, Statistic
from burnsev.methods.setting_groups import Offsets
from burnsev.methods.settings import Variant


class OutsideSettings(CompositeSettings, frozen=True):
    """The settings of another package's method: the composite method's windows, scenes and classes.

    A subclass adds one outside method's own.
    """

    method: ClassVar[str]
    given: ClassVar[plugins.Method]
    several: ClassVar = {}

    offset: Offsets | float = Field("ring", description="What is subtracted from dNBR")
    statistic: Statistic = "median"

    @classmethod
    def of(cls, name: str, given: plugins.Method) -> type[Self]:
        """Make the class of settings for the method that a package gives under this name."""
        if unknown := set(given.bands) - set(BANDS):
            raise ValueError(f"it has the unknown band {min(unknown)}")
        model = model_with(cls, given.settings)
        model.method, model.given, model.other_revisions = name, given, (given.revision,)
        return model

    @model_validator(mode="after")
    def _used(self) -> Self:
        for key in ("preset", "index", "statistic", "screen"):
            if getattr(self, key) not in (False, type(self).model_fields[key].default):
                raise InputError(f"The {self.method} method takes no `{key}`", "Leave it out.")
        return self

    @property
    def variant(self) -> Variant:
        return Variant(self.method, None, "nbr")

    @property
    def description(self) -> str:
        return self.given.description

    def band_choices(self, sensor: str) -> list[tuple[str, ...]]:
        """Ask for NBR's bands and the method's own."""
        return [tuple(dict.fromkeys((*NBR_BANDS, *self.given.bands)))]

    def __reduce__(self) -> tuple[Any, ...]:
        # The class was made in this process, so a worker finds its own by the method's name.
        return _blank, (self.method,), self.__getstate__()


def _blank(method: str) -> Any:
    from burnsev.methods.registry import METHODS

    return object.__new__(METHODS[method].settings)
