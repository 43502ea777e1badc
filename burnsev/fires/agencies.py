"""The columns that hold a fire's id, name and dates. A new agency is a new row.

Names are as `column_key` gives them: lower case, with letters and digits only. Each role lists its
columns best first, and a record takes the first in which it has a value. "a+b" joins columns.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Agency:
    """The columns in which one agency keeps a fire's id, name, start and end."""

    title: str
    id: tuple[str, ...]
    name: tuple[str, ...]
    start: tuple[str, ...]  # A table with one of these is taken to be this agency's.
    end: tuple[str, ...]


def _wfigs(*keys: str) -> tuple[str, ...]:
    return tuple(prefix + key for key in keys for prefix in ("attr", "irwin", "poly", ""))


AGENCIES = (
    # LASTUPDATE is when EFFIS last edited the record, and so is no end.
    Agency(
        "EFFIS",
        ("id",),
        ("name", "commune", "placename"),
        ("firedate", "initialdate", "initialdat"),
        ("finaldate", "lastfiredate"),
    ),
    Agency(
        "ICNF", ("codsgif", "codncco", "codanepc"), ("pilocal", "pifreg", "piconc"), ("dhinicio",), ("dhfim",)
    ),
    Agency(
        "MTBS",
        ("eventid", "fireid"),
        ("incidname", "firename"),
        ("igdate", "year+startmonth+startday"),
        (),
    ),
    Agency(
        "WFIGS",
        (*_wfigs("uniquefireidentifier", "irwinid"), "attruniqu", "irwinuniq", "polyirwin"),
        (*_wfigs("incidentname"), "polyincid"),
        # The short forms are what a Shapefile's ten letters leave.
        (*_wfigs("firediscoverydatetime"), "attrfir7", "attrfired", "irwinfire"),
        (
            *_wfigs("containmentdatetime", "controldatetime", "fireoutdatetime"),
            "attrconta",
            "attrcontr",
            "irwincont",
        ),
    ),
    # Incident numbers begin again in each unit and year.
    Agency(
        "CAL FIRE",
        ("year+unitid+incnum", "irwinid"),
        ("firename",),
        ("alarmdate",),
        ("contdate", "containmentdate"),
    ),
    # Hotspot dates come before the agency's, whose end is when the fire was declared out.
    Agency(
        "NBAC",
        ("gid", "year+nfireid", "nfireid"),
        (),
        ("hssdate", "agsdate", "afsdate", "sdate"),
        ("hsedate", "agedate", "afedate", "edate"),
    ),
    Agency("REDIAM", ("codigo", "id"), ("nombre", "municipio"), ("fechainic",), ("fechafin",)),
)
