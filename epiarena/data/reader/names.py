"""What column names say of dates, places and people. Patterns match the whole of `words(name)`."""

import re
from collections.abc import Iterable

from epiarena.data.roles import WEATHER, words

WEEK = (
    r"((epi|epidemiological|iso|mmwr|cdc|calendar|year|report|reporting) ?)*(week|wk)"
    r"( ?(no|nr|number|num|of (the )?year|ofyear))?|semana( ?epi\w*)?|sem epi|se|semaine|settimana"
    r"|kw|(kalender|melde)?woche"
)
YEAR = (
    r"((epi|iso|mmwr|cdc|calendar|report|reporting) ?)?(year|yr)|yyyy"
    r"|año|ano|anio|anno|(melde)?jahr|ann[ée]e"
)
MONTH = (
    r"((year|calendar) ?)?month( ?(no|number|num|name|year|of year))?|mes|mês|mese|monat|mois|mm"
)
DAY = r"day|dia|día|giorno|tag|jour|dd"
# Where a tuple has several patterns, an earlier one is the better claim.
DATE = (
    r"date|datum|fecha|data|dia|día|jour|target end date",
    r"(.* )?(date|datum|fecha)( .*)?|\w+datum|week ?(end|start|begin|commenc|of).*",
    rf"day|time|timestamp|datetime|ds|dt|period|{WEEK}",
)
_LABEL = r"( ?(name|code|id))?"
PLACE = (
    rf"(location|place|geo|geo value|entity|jurisdiction){_LABEL}",
    rf"(country|country ?/? ?region|countries.*|nation|país|pais|pays|land){_LABEL}",
    rf"(state|province|province ?/? ?state|state ?/ ?ut|region|región|région|area){_LABEL}",
    rf"(county|district|city|town|municipality|ward|admin ?\d|bundesland|estado){_LABEL}"
    rf"|(dep|department|d[ée]partement|departamento|canton|prefecture|munic[ií]pio){_LABEL}"
    r"|provincia|distrito|(id )?landkreis",
    r"fips|iso ?[23]?( code)?|code|uid|combined key",
)
AS_OF = r"as ?of"
REPORTED = (
    r"(\w+ )?(report(ed|ing)?|notification|notified) ?(date|dt|week|month|on|at)|meldedatum"
    r"|(date|dt|data|week|fecha)( of| de)? (report(ed|ing|e)?|notifi\w+)"
)
EVENT = r".*\b(onset|reference|event|specimen|sample|diagnosis|occurrence|death)\b.*|refdatum"
DELAY = r"((report|reporting) )?(delay|lag)( (in )?(days|weeks|months))?"
ONSET = r".*(onset|symptom|s[ií]ntoma|sin pri|erkrank|episode).*"
_PERSON = r"(case|patient|person|subject|caso|paciente|fall)"
PERSON_ID = rf"{_PERSON} ?(id|identifier|uid|code)|id (de )?{_PERSON}|mrn|ssn|nhs (no|number)"
# These may as well number the rows of any table, or be counts.
ROW_ID = rf"(\w+ )?id|{_PERSON}( ?(no|number|num|nr|#))?"
TRAIT = (
    r"age( (in )?(years?|yrs?|months))?|edad|(nu )?idade( n)?|alter|(\w+ )?(sex[oe]?|gender)"
    r"|outcome"
)
AGES = r"(.* )?(age ?(groups?|bands?|range|class)?|edad|idade|alter\w*)"
STATUS = r"(.* )?(status|classification|classi fin|clasificaci[oó]n)( .*)?"
PERSONAL = (
    rf"({_PERSON}|first|last|full|given|family|sur) ?name|dob|(date of|day of) birth"
    r"|birth ?(date|day|dt)|(dt|data|fecha|date)( de)? (nasc|nacim|naiss)\w*|geburts(datum|tag)"
    r"|(.* )?(address|phone|telephone|e ?mail|passport)( .*)?"
)
COUNT = r"n|count|counts|value|number|total|freq|frequency|anzahl.*"
POPULATION = r"(total )?(population|pop)( ?(data|size|total))? ?(\d{4})?|población|einwohner"
POPULATION += r"|população|popolazione|bevölkerung|habitantes"
SERIES = r"series|variable|indicator|metric|measure|target|status|type|case type"
VALUE = r"value|observation|count"
NOT_SERIES = (
    rf"(column|unnamed:?) \d+|index|level \d|id|no|n°|#|s ?no|sr no|sl no|row|lat|long?"
    rf"|(.* )?(latitude|longitude)|{MONTH}|weekday|day of week|code3|{YEAR}"
    rf"|{TRAIT}|.+ (id|code)|(id|cod|codice|c[oó]digo) .+|{DELAY}"
    rf"|{POPULATION}|{'|'.join(DATE + PLACE)}"
)
TOTAL = r"(?i)(grand |sub-? ?)?(totals?|totale|sum|summe|gesamt|insgesamt|average|mean)\b.*|all"
# Unlike the rest, these are searched for within a name.
SAYS_NEW = (
    r"\b(new|daily|weekly|monthly|inc|incident|incidence|increase"
    r"|nuevos|novos|nuovi|neue|nouveaux)\b"
)
SAYS_CUMULATIVE = r"\b(cum\w*|a?cumul\w*|accumul\w*|kumul\w*|to date|ytd|running total)\b"
SAYS_TOTAL = r"\b(tot|totals?|totale|totali|gesamt)\b"


def named(names: Iterable[str], *patterns: str) -> list[str]:
    """The names that match, best claim first."""
    spelt = {name: words(name) for name in names}
    matches = (name for p in patterns for name, text in spelt.items() if re.fullmatch(p, text))
    return list(dict.fromkeys(matches))


def is_total(cell: str) -> bool:
    return bool(re.fullmatch(TOTAL, cell))


def is_weather(name: str) -> bool:
    return bool(re.search(WEATHER, words(name)))
