"""Units as headers spell them."""

import re

_ENERGY = r"(?:k|kilo|к)?[ -]?(?:w(?:atts?)?|вт)(?:[ ·*.-]?(?:h(?:ou)?rs?|hs?|ч)(?:/hh)?)?"
UNIT = re.compile(rf"{_ENERGY}|MWh?|V|A|Hz|k?VA|k?varh?|°[CF]|%|UTC|s", re.IGNORECASE)
_FOREIGN = re.compile(r"(?i)[ns]?m[3³]|ft[3³]|ccf|therms?|[gm]j|kg|lit(re|er)s?|gal|h?l|°[cf]|%|[€£$]|eur|gbp|usd")
_BRACKETED = re.compile(r"(.*\S)\s*[\[(（]\s*([^\[\]()]+?)\s*[\])）]")
_WITHIN = re.compile(r"(?<![^ _(\[])k?Wh?(?![^ _)\]])", re.IGNORECASE)
_SUFFIX = re.compile(r".+?(?:[_/](?=w$)|[ _/-]|(?=k))(k?wh[rs]?|k?watts|kw|(?<=[_/])w)", re.IGNORECASE)


def energy_unit(text: str) -> str | None:
    """W, kW, Wh or kWh for any spelling of one, such as ``kWhs`` or ``kilowatt-hours``."""
    text = text.strip().lower()
    if not re.fullmatch(_ENERGY, text):
        return None
    return "k" * (text[0] in "kк") + "W" + "h" * ("h" in text or "ч" in text)


def group_unit(group: str) -> str | None:
    """The unit in a title that stands above several columns, as in ``Gas [m3]``."""
    unit = re.split(r"[\s\[(]", group.rstrip(" ])"))[-1]
    return energy_unit(unit) or (unit if _FOREIGN.fullmatch(unit) else None)


def split_unit(title: str) -> tuple[str, str | None]:
    """``Fridge [kW]`` as the name and the unit. ``fridge_kwh`` keeps its whole name, and so does ``kWh``."""
    match = _BRACKETED.fullmatch(title)
    phase = match and match[2] in ("A", "B", "C") and _WITHIN.search(match[1])  # As in Energy Wh (A)
    if match and (phase or UNIT.fullmatch(match[2])):
        return title if match[2] in ("B", "C") else match[1], energy_unit(phase[0] if phase else match[2]) or match[2]
    if len(title) > 1 and (unit := energy_unit(title.partition(" (")[0])):
        return title, unit
    return title, energy_unit(match[1]) if (match := _SUFFIX.fullmatch(title)) else None
