"""The settings of the recovery method, and its seasons."""

from datetime import date, timedelta
from typing import ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from burnsev.core import dates, geo
from burnsev.core.dates import DateRange
from burnsev.core.indices import INDICES, BaseIndex
from burnsev.errors import InputError
from burnsev.fires.fire import Fire
from burnsev.imagery.sensors.registry import Sensor
from burnsev.methods.series.settings import TimeSettings
from burnsev.methods.settings import Variant

_NORTH, _SOUTH = "06-01/09-30", "12-01/03-31"
_METRICS = ("r80p", "y2r", "rri")


class RecoverySettings(TimeSettings, frozen=True):
    """The settings of the recovery method. Year 0 is the season of the year after the fire's."""

    first_sensor: ClassVar = "landsat"
    ends_at_reburn: ClassVar = True
    shares_reads: ClassVar = False

    # A share of the earlier level means something only for these.
    index: Literal["nbr", "nbr2", "ndvi", "ndmi", "evi"] = Field("nbr", description="The base index")
    season: str | None = Field(
        None, description="The growing season, as MM-DD/MM-DD. By default, the hemisphere's"
    )
    target_years: int = Field(
        2, ge=1, le=10, description="The years before the fire's whose median is the target"
    )
    years: int = Field(5, ge=1, le=40, description="The year at which R80P and RRI are taken")
    follow_years: int = Field(10, ge=1, le=40, description="How long Y2R is waited for")
    min_fall: float = Field(0.02, gt=0, le=1, description="With a smaller change, there is no RRI")
    min_target: float = Field(0.05, gt=0, le=1, description="With a lower target, there is no R80P or Y2R")
    ring_width_m: float = Field(500, gt=0, le=20_000, description="How far from the fire the controls lie")

    @field_validator("index", mode="before")
    @classmethod
    def _index(cls, value: object) -> str:
        return str(value).strip().lower()

    @model_validator(mode="after")
    def _season(self) -> Self:
        try:
            _season_of(self.season or _NORTH, 2001)
        except ValueError:
            raise InputError(f"Cannot read `season` {self.season}", "Write it as 06-01/09-30.") from None
        return self

    @property
    def variant(self) -> Variant:
        return Variant("recovery", None, self.index)

    @property
    def base(self) -> BaseIndex:
        return INDICES[self.index]

    @property
    def own_layers(self) -> tuple[str, ...]:
        """The names of the method's own layers. The first has a value from the first year on."""
        return ("regained", *_METRICS, *(f"{name}_reason" for name in _METRICS))

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*self.own_layers, "mask", "count_pre", "count_post")

    @property
    def description(self) -> str:
        return (
            f"the median {self.base.label} of each growing season, against that of the "
            f"{self.target_years} years "
            f"before the fire's. R80P and RRI are taken {self.years} years after the first season"
        )

    def seasons(self, start: date, season: str | None = None) -> list[DateRange]:
        """List the seasons of the target, that of the fire's year, and then those from year 0 on."""
        season = season or self.season or _NORTH

        def distance(year: int) -> int:
            days = _season_of(season, year)
            return abs((days.first - start).days + (days.last - start).days)

        spans_years = (own := _season_of(season, start.year)).first.year < own.last.year
        year = min((start.year - 1, start.year), key=distance) if spans_years else start.year
        last = year + 1 + max(self.years, self.follow_years)
        return [_season_of(season, each) for each in range(year - self.target_years, last + 1)]

    def _seasons_at(self, fire: Fire, start: date) -> list[DateRange]:
        return self.seasons(start, self._season_at(fire))

    def _season_at(self, fire: Fire) -> str:
        return self.season or (_SOUTH if geo.centre(fire.geometry)[1] < 0 else _NORTH)

    def before(self, fire: Fire, start: date) -> DateRange:
        """Give the days from the first season of the target until the fire."""
        return DateRange(self._seasons_at(fire, start)[0].first, start - timedelta(1))

    def after(self, fire: Fire, day: date) -> DateRange:
        """Give the days from the start until the end of the last season."""
        return DateRange(day, self._seasons_at(fire, day)[-1].last)

    def follows(self, fire: Fire, day: date) -> bool:
        """Take only the seasons that are over, so that a product changes once a year."""
        seasons = self._seasons_at(fire, fire.start or day)
        return any(day in season and season.last < dates.today() for season in seasons)

    def resolved(self, fire: Fire, sensor: Sensor) -> Self:
        """Give a copy with the season filled in."""
        return self.model_copy(update={"season": self._season_at(fire)})


def _season_of(text: str, year: int) -> DateRange:
    """Give the season that begins in a year."""
    first, last = (part.strip().replace("02-29", "02-28") for part in text.split("/"))
    return DateRange(
        date.fromisoformat(f"{year}-{first}"), date.fromisoformat(f"{year + (last < first)}-{last}")
    )
