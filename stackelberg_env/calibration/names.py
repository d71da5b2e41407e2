"""What a column's name says that it holds. A name is a hint: `screening` weighs it against the numbers."""

import re
import unicodedata
from enum import Enum, auto

from stackelberg_env.io.tables.reader import HOUSEHOLD, fold


class Kind(Enum):
    APPLIANCE = auto()
    MAINS = auto()
    USE = auto()
    """A word such as total or load, which mains and appliances both bear."""
    GENERATION = auto()
    EXPORT = auto()
    FUEL = auto()
    """Gas or water, or an electric appliance that is named after them."""
    OTHER = auto()
    """No electricity at all."""
    UNKNOWN = auto()


def _pattern(stems: str, words: str = "") -> re.Pattern[str]:
    """``stems`` may stand anywhere, as in a compound, and ``words`` only alone."""
    return re.compile("|".join([*stems.split(), *(rf"\b{word}\b" for word in words.split())]))


_APPLIANCE = _pattern(
    r"fridge refrigerat freezer kettle stove cooker microwave dishw washer washing dryer heater heating boiler furnace "
    r"pump charger router computer toaster aircon conditio hvac television socket kitchen kuhl gefrier wasch spul "
    r"trockner wallbox frigo horno forno koelkast vriezer droger appliance \bplug \blight \blamp \blav[ae] "
    r"^ac(.\d+|.k?wh?)?$",
    "oven tv ev hob fan pool herd",
)
_QUANTITY = _pattern(
    "voltage reactive apparent intensity frequen temperatur power.?factor humid spannung irradia degree "
    "pressure(?!.?(wash|cook|pump)) weather wetter price preis precio prezzo kosten carbon emission [$€£°]",
    "volts? amps? temp costs? prix prijs cout coste costo eur gbp usd co.2 wind.?speed rain dew.?point soc per.kwh",
)
_BOOKKEEPING = re.compile(
    r"current|.*temp|tariff?|rate|index|row|#|unnamed:\d+|quality|flags?|status|issues|estimated.?|notes?|comments?"
    r"|unix|epoch|timestamp|year|month|week|weekday|day|hour|minute|season|dst|timezone|tz"
)
_ID = re.compile(r"(serial|nummer|\b((data|lcl|meter|user|u|uu)?id|no|nr|number|mpan|mprn|nmi|ean|pod|cups|pdl|prm))$")
_HOME_WORDS = ("building", "dwelling", "client", "haushalt", "kunde", "hogar", "logement", "woning")
_HOME = {*HOUSEHOLD, "dataid", "lclid", *(word + end for word in _HOME_WORDS for end in ("", "id"))}
_GAS = _pattern("erdgas gasver gaszahl газ", "gas gaz gass kaasu plyn m.3 therms? ccf litres? liters? gallons?")
_GENERATION = _pattern(
    "solar solaire generat generac photovolt fotovolt produc produk produz erzeug opwek zonne solcell inverter "
    "wechselrichter солн",
    "pv gen yield ertrag",
)
_GRID = _pattern("import offtake afname bezug prelie soutir levering", r"grid net netz rete reseau 1.8.\d")
_BY_PRECEDENCE = (
    (
        Kind.EXPORT,
        _pattern("export feed.?in einspeis inject inyec immess immission terug vertid surplus to.grid", r"2.8.\d"),
    ),
    (Kind.GENERATION, _GENERATION),
    (Kind.FUEL, _pattern("water wasser", "eau agua acqua")),
    (Kind.MAINS, _GRID),
    (Kind.MAINS, _pattern("mains aggregate tarif phase controlled.load", "fase leg l.[123]")),
    (
        Kind.USE,
        _pattern(
            "total gesamt totaal consum consom verbrauch verbruik forbruk electricity whole global",
            r"main use usage load peak t.\d ht nt hp hc",
        ),
    ),
)


def kind_of(name: str, has_unit: bool) -> Kind:
    """``has_unit`` says that the column has a unit of power or energy of its own."""
    text = _words(name)
    appliance = bool(_APPLIANCE.search(text))
    if _QUANTITY.search(text) and not (has_unit and appliance and "price" not in text):
        return Kind.OTHER
    if not has_unit and (_BOOKKEEPING.fullmatch(fold(name)) or is_id(name)):
        return Kind.OTHER
    if _GAS.search(text):
        return Kind.FUEL if appliance else Kind.OTHER
    if appliance:
        return Kind.FUEL if _GENERATION.search(text) else Kind.APPLIANCE
    return next((kind for kind, pattern in _BY_PRECEDENCE if pattern.search(text)), Kind.UNKNOWN)


def is_home(name: str) -> bool:
    return fold(name) in _HOME


def is_id(name: str) -> bool:
    """Whether it is the number of something: of a home, but perhaps of a meter or a row."""
    return bool(_ID.search(_words(name)))


def is_grid(name: str) -> bool:
    """Whether it is what a home buys, which solar panels make less than what it uses."""
    return bool(_GRID.search(_words(name)))


def are_siblings(first: str, second: str) -> bool:
    """Whether two names differ only in a number or a letter, like ``Mains A`` and ``Mains B``."""
    a, b = (_words(name).split() for name in (first, second))
    differing = [x + y for x, y in zip(a, b, strict=False) if x != y]
    return len(a) == len(b) > 1 and len(differing) == 1 and len(differing[0]) == 2


def _words(name: str) -> str:
    """In lower case, without accents, and with spaces between words and numbers."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.sub(r"(?<=[a-z])(?=[A-Z][a-zD])|(?<=\D)(?=\d)|[_\-/()\[\].,:]", " ", plain).casefold().split())
