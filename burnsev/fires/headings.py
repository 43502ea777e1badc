"""What a column's heading suggests, where it is none of those that `agencies` knows.

A heading is split into words, and a word may be cut short, as a Shapefile's ten letters leave it. This only
guides: the column's values must bear it out.
"""

import re
from functools import lru_cache

from burnsev.io.tables.table import plain


def _words(text: str) -> tuple[str, ...]:
    return tuple(plain(word) for word in text.split())


FIRE = _words(
    "fire wildfire incident incidnt event burn incendio incendie incendi fogo fuego feu brand pozar "
    "pozhar palo "
    "yangin ocorrencia siniestro пожар πυρκαγια"
)
START = _words(
    "start begin beginn begun ignition ignitn inicio inici inizio initial comienzo debut eclosion anfang "
    "ausbruch "
    "aanvang alarm alert alerta allarme detection deteccion discovery entdeckt first origin poczatek zacatek "
    "pocetak alku baslangic inceput начало εναρξη"
)
END = _words(
    "end ended ende einde eind fim fin fine final termino extinction extincion extincao estinzione "
    "spegnimento "
    "geloscht geloescht contained controlled out slut slutt slukket koniec konec kraj loppu bitis sfarsit "
    "конец ληξη"
)
LAST = _words("last ultimo ultima dernier letzte")
# Dates of the record or of its survey, and not of the fire.
RECORD = _words(
    "update updated modified edited created loaded track capture captured survey mapped mapping published "
    "pub "
    "image imagery sensor acquisition version export current valid actualizacion atualizacao alteracao maj "
    "aggiornamento rilievo stand aenderung registro digitized polygon pre post timestamp entry entered"
)
DATE = _words("date dat dt data fecha datum dato pvm tarih дата")
CODE = _words("id no nr num number numero nummer cod code codigo codice clave key ref kod numer ident")
NAME = _words(
    "name nm nom nome nombre naam navn namn nimi nazwa nazev denominacion denominazione название ονομα"
)
# What many fires share, or what is measured. No fire is told apart by these.
OTHER = _words(
    "agency unit owner user editor source method cause causa class type tipo status state county region "
    "district "
    "province provincia municipality municipio comune comuna commune gemeinde parish forest zone area ha "
    "acres "
    "hectares size superficie sup length perimeter year ano annee jahr anno season temporada month day map "
    "object global shape tile grid path row sheet"
)

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")
_CUT_LETTERS = 10


@lru_cache(4096)
def words_of(heading: str) -> tuple[str, ...]:
    """Split a heading at its punctuation and its capitals."""
    parts = _WORD.findall(heading) if heading.isascii() else re.findall(r"[^\W\d_]+", heading)
    return tuple(map(plain, parts))


def mentions(heading: str, vocabulary: tuple[str, ...]) -> bool:
    """Tell whether a heading has one of the words: whole, cut short, or run together with others."""
    words = words_of(heading)
    for position, word in enumerate(words):
        least = 2 if len(heading) == _CUT_LETTERS and 0 < position == len(words) - 1 else 3
        for known in vocabulary:
            if word == known or (len(word) >= least and known.startswith(word)):
                return True
            if len(known) >= 4 and (word.startswith(known) or word.endswith(known)):
                return True
    return False


def pairs_with_fire(heading: str, vocabulary: tuple[str, ...]) -> bool:
    """Tell whether a heading is just a word for fire and one of these, as NOFEU and FIRE_NUMBE are."""
    words = [word for word in words_of(heading) if word not in ("de", "del", "do", "du", "di", "of")]
    text = "".join(words)

    def is_among(part: str, known: tuple[str, ...]) -> bool:
        return any(word == part or (len(part) >= 3 and word.startswith(part)) for word in known)

    cuts = ((text[:at], text[at:]) for at in range(2, len(text) - 1))
    return any(is_among(a, FIRE) and is_among(b, vocabulary) for cut in cuts for a, b in (cut, cut[::-1]))
