"""What column names say of dates, places and people. Patterns match the whole of `words(name)`."""

import re
from collections.abc import Iterable

from epiarena.data.roles import WEATHER, guess_role, names_a_share, words

_OF_EVENT = "(發病|发病|発症|通報|報告|报告|診断|確診|确诊)?"
WEEK = (
    r"((epi|epidemiological|iso|mmwr|cdc|calendar|year|report|reporting) ?)*(week|wk)"
    r"( ?(no|nr|number|num|of (the )?year|ofyear))?|semana( ?epi\w*)?|sem epi|se|semaine|settimana"
    rf"|kw|(kalender|melde)?woche|{_OF_EVENT}[週周](別|别|次|数|數)?|주차?|неделя"
    r"|vecka|uge|uke|viikko|tydzie[nń]"
)
YEAR = (
    r"((epi|iso|mmwr|cdc|calendar|report|reporting) ?)?(year|yr)|yyyy"
    rf"|(año|ano|anio|anno|ann[ée]e)( [ée]pi\w*)?|(melde)?jahr|{_OF_EVENT}年份?|[연년]도?"
    r"|год|jaar|år|vuosi|rok"
)
MONTH = (
    r"((year|calendar) ?)?month( ?(no|number|num|name|year|of year))?|mes|mês|mese|monat|mois|mm"
    rf"|{_OF_EVENT}月[份別]?|월|месяц"
)
DAY = r"day|dia|día|giorno|tag|jour|dd|日"
DAY_NUMBER = (
    r"((study|epidemic|outbreak) )?(days?|d[ií]as?|giorno|tag|jour)"
    r"( ?(no|nr|num|number|index|of (the )?\w+|(since|from|after) .*))?|doy|time \(?days\)?"
)
START = r"(.* )?(start\w*|begin\w*|from|in[ií]cio|d[ée]but|von)( .*)?"
END = r"(.* )?(end(ing|date)?|to|until|fin|fim|ende|bis)( .*)?"
# Where a tuple has several patterns, an earlier one is the better claim.
DATE = (
    r"date|datum|fecha|data|dia|día|jour|target end date|日期|日付|年月日|날짜|дата",
    r"(.* )?(date|datum|fecha)( .*)?|\w+datum|week ?(end|start|begin|commenc|of).*",
    rf"day|time|timestamp|datetime|ds|dt|(time )?period|yyyymmdd|{WEEK}",
)
_LABEL = r"( ?(name|code|id))?"
PLACE = (
    rf"(location|place|geo|geo value|entity|jurisdiction){_LABEL}",
    rf"(country|country ?/? ?region|countries.*|nation|país|pais|pays|land){_LABEL}",
    rf"(state|province|province ?/? ?state|state ?/ ?ut|region|región|région|area){_LABEL}",
    rf"(county|district|city|town|municipality|ward|admin ?\d|bundesland|estado){_LABEL}"
    rf"|(dep|department|d[ée]partement|departamento|canton|prefecture|munic[ií]pio){_LABEL}"
    r"|provincia|distrito|(id )?landkreis|地[區区]|[縣县]市|省份?|都道府県|지역|регион",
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
AGES = r"(.* )?(age ?(groups?|bands?|range|class)?|edad|idade|alter\w*|年[齡龄齢]\w*)"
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
SAYS_WEEK = rf"week|semana|semaine|settimana|woche|\b({WEEK})\b"
SAYS_TOTAL = r"\b(tot|totals?|totale|totali|gesamt)\b"
CALENDAR = r"\b(holidays?|vacations?|school (terms?|days?|breaks?)|term time|in term|ramadan)\b"
# These measure the disease, even in a name such as "holiday visits".
MEASURED = r"\b(visits?|consult\w*|absen\w*|calls?|tests?|positivity|ili|ari|sari)\b"
SEWAGE = r"\b(waste ?water|sewage|ww|viral load|copies|concentration)\b"
SURROUNDINGS = (
    r"\b(t ?(min|max|mean|avg)|prcp|rh|dew ?point|wind|sunshine|pressure|ndvi|evi|vegetation|enso"
    r"|oni|sst|ni[nñ]o\d*|anomaly|mobility|stringency|lockdown|pm ?\d+|temperatura|humedad|lluvia"
    r"|umidade|chuva|precipita\w+)\b"
)


def named(names: Iterable[str], *patterns: str) -> list[str]:
    """The names that match, best claim first."""
    spelt = {name: words(name) for name in names}
    matches = (name for p in patterns for name, text in spelt.items() if re.fullmatch(p, text))
    return list(dict.fromkeys(matches))


def is_total(cell: str) -> bool:
    return bool(re.fullmatch(TOTAL, cell))


def is_weather(name: str) -> bool:
    return bool(re.search(WEATHER, words(name)))


def read_kind(name: str, given: str | None, is_revised: bool) -> str | None:
    """The kind of a series that is named for models to use. None for the reader's usual guess."""
    text = words(name)
    if given or guess_role(name) or re.search(MEASURED, text):
        return given
    if re.search(CALENDAR, text):
        # What has versions was not known in advance, whatever it is called.
        return "covariate" if is_revised else "known-ahead"
    if is_weather(name) or re.search(SURROUNDINGS, text):
        return "covariate"
    return "rate" if re.search(SEWAGE, text) and not names_a_share(name) else None
