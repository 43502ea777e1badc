"""The columns that hold a fire's id, name and dates. A new agency is a new row.

Names are compared as `column_key` gives them: lower case, letters and digits only. Each role lists its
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

# Any other table, in English, Portuguese, Spanish or French. Patterns match the whole key, best first.
_FIRE_WORDS = "fire|wildfire|incident|incid|event|burn|incendios?|incendie|fogo|fuego|feu|ocorrencia"
_FIRE = rf"(?:d[eou]l?|d)?(?:{_FIRE_WORDS})"
_DATE = (
    r"(?:datetime|date|dat|da|data|datahora|fecha|fechahora|fec|fch|time|day|dia|jour|dt|dh|d|f|at|on|utc)"
)


def _date_pattern(words: str) -> str:
    return rf"(?:{_FIRE})?(?:{_DATE}(?:d[eou]?|of)?)?(?:{words})(?:{_FIRE})?{_DATE}{{0,2}}"


ID_PATTERNS = (
    rf"{_FIRE}(?:id|code|number|num|no)|(?:id|cod|codigo|code|num|numero|n){_FIRE}",
    r"id|uid|guid|uuid|ident|identifier|identifiant|identificador|cod|codigo|code|(?:cod|codigo)sgif|numeroparte",
)
# These only number the rows, so a name and a date tell fires apart better.
ROW_ID_PATTERNS = (r"objectid|fid|ogcfid|systemindex|gid|numero|number",)
NAME_PATTERNS = (
    rf"{_FIRE}(?:name|nam|na)|(?:name|nome|nombre|nom){_FIRE}",
    r"name|nome|nombre|nom|title|titulo|titre|incident|fire|incendio|incendie|designacao|denominacion|libelle|label",
    r"local|localidade|lugar|lieu|paraje|municipio|concelho|(?:nomdela)?commune|place|location",
)
START_PATTERNS = (
    _date_pattern(
        r"start|started|starting|begin|began|ignition|ignited|ignit|ign|ig|inicio|inici|inic|ini|inicial|initial"
        r"|comienzo|debut|deb|depart|eclosion|ignicao|ignicion"
    ),
    _date_pattern(
        r"premierealerte|detectado|discovery|discovered|discover|disc|alarm|alarme|alert|alerta|alerte|detection|detected|deteccion|detecao|report|reported|rep|first|from"
    ),
    r"idate",
)
END_PATTERNS = (
    _date_pattern(r"end|ended|ending|fim|fin|final|finish|termino|conclusao|stop"),
    _date_pattern(r"containment|contained|contain|cont|control|controlled|controlado|maitrise"),
    _date_pattern(r"extinction|extinguished|extincao|extincion|extinc|extinguido|extin|ext|out|to"),
    r"fdate",
)
# With no better column, a plain date is the start.
DATE_PATTERNS = (rf"(?:{_FIRE})?(?:date|datetime|data|datahora|fecha|day|dia|timestamp)(?:{_FIRE})?",)

# A column of kinds, and what in one marks a prescribed burn. A column may also be called that, and say yes.
KIND_PATTERN = r".*(?:type|typ|tipo|category|categoria|kind|class|classe|cause|causa).*|attr(?:inci|inc)\d+"
PRESCRIBED = (
    r"rx|(?:is)?prescribed?(?:fires?|burns?|burning)?|(?:planned|controlled)burn|hazardreduction(?:burn)?"
    r"|(?:queima|quema|fogo|fuego)(?:prescrit|controlad)[ao]|(?:brulage|feu)dirige"
)
YES = r"1|y|yes|t|true|si|sim|oui"

YEAR_WORDS, MONTH_WORDS, DAY_WORDS = "year|yr|ano|anio|annee|an", "month|mon|mes|mois", "day|dia|jour"
