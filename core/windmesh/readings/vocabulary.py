"""The words that headers and dates use, in English and the main languages of European operators."""

import functools
import re
import unicodedata

from windmesh.readings.source import CHOICES


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


FORECAST = _set(
    "forecast forecasts forecasted fcst fcast fc predicted prediction pred expected basepoint "
    "dayahead prognose prognos prognoza vorhersage prevision previsione previsao prevista previsto "
    "prevue pronostico voorspelling ennuste"
)
ACTUAL = _set(
    "actual actuals measured measurement observed obs metered real realised realized realise "
    "realisee ist istwert gemessen messwert hochrechnung mesure mesuree medida medido"
)
POWER = _set(
    "power activepower generation gen generated output production produced energy leistung "
    "wirkleistung erzeugung einspeisung puissance potencia generacion produccion potenza "
    "produzione produktion vermogen"
)
NOT_WIND_POWER = _set(
    "speed windspeed ws direction temperature temp pressure price cost load demand consumption "
    "capacity installed rated theoretical curve reactive apparent kvar mvar factor available "
    "possible potential error deviation limit setpoint solar pv hydro thermal nuclear gas coal "
    "status flag quality id horizon lead version windgeschwindigkeit blindleistung percent pct pu "
    "cumulative counter lost loss"
)
CURTAILED = _set(
    "curtailed curtailment curtail curtailing abregelung abgeregelt einsman ecretement"
)
STATUS = _set("status state")
LIMIT = _set("limit limitation setpoint sollwert cap consigne consigna")
QUALITY = _set("quality qual qualitat qualite calidad")
COUNTER = _set(
    "counter cumulative cumulated accumulated today lifetime register ytd mtd zahlerstand compteur "
    "contador acumulada"
)
_EDGE = _set("low lower high higher upper min minimum max maximum untere obere")
_SPREAD = _set("std stdev stddev sd sigma spread bound band confidence")
_QUANTILE = re.compile(r"\b[pq] ?(?!50)\d\d\b|\b(quantile?|percentile) (0 )?(?!0 |50?\b)\d")
_MEMBER = _set("ensemble ens member realization realisation")
NOT_FLAGGED = _set("no not n false f off ok normal nein falsch non faux")

START = _set("start starting begin beginning from von beginn debut inicio desde hb")
END = _set("end ending ended stop to until till bis ende fin fim fine hasta he")
UTC = _set("utc gmt")
TIME = _set("time timestamp datetime date datum zeit zeitstempel fecha epoch unix ts")
LOCAL = _set("local ortszeit lokal lokalzeit locale")
ZONE = _set("zone timezone tz zeitzone offset")
VALID = _set("valid target delivery")
ISSUED = _set(
    "issue issued created creation publish published publication run init initialisation "
    "initialization reference origin evaluated erstellt erstellung"
)
NOT_THE_READINGS_TIME = ISSUED | _set(
    "update updated modified changed lastchanged exported retrieved inserted received logged"
)
HORIZON = _set("horizon horizons hors lead leadtime ahead")
# In a table's header or name, these say that it holds something else than readings.
LOG = _set("alarm alarms event events message meldung meldungen")
LOG_NAMES = LOG | _set("status static metadata mapping")
TOTAL = _set("total totals sum all summe gesamt somme")
TIME_PARTS = {
    "year": _set("year yr yyyy jahr annee ano anno"),
    "month": _set("month mm monat mois mes mese"),
    "day": _set("day dd tag jour dia giorno"),
    "hour": _set("hour hr hh he hourending stunde heure hora ora"),
    "minute": _set("minute min minuto"),
    "period": _set("period periode periodo interval sp tp ptu isp slot viertelstunde"),
}

HOURS = TIME_PARTS["hour"] | TIME_PARTS["period"] | TIME | _set("hours stunden timer timmar")
UNIT = _set("unit units uom einheit unite unidad")

# The reader learns the capacity last, so until then these are held as fractions of it.
SHARES = {"%": 100.0, "pu": 1.0}
PER_MW = {"W": 1e6, "kW": 1e3, "MW": 1.0, "GW": 1e-3}

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_UNITS = {unit.lower(): unit for unit in CHOICES["unit"]}
_UNITS |= {"kilowatt": "kW", "kilowatts": "kW", "megawatt": "MW", "megawatts": "MW", "watts": "W"}


@functools.lru_cache(maxsize=256)
def words(name: str) -> tuple[str, ...]:
    """A header's words, without case, accents or punctuation: "LV ActivePower" has three."""
    name = re.sub(r"(?<=[a-z])(?=[kKMG]Wh?\b)", " ", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W_]+", re.sub(r"day[-_ ]ahead", "dayahead", _plain(name))))


def unit_in(name: str) -> str | None:
    """The unit of power or energy that a header states."""
    if ratio := re.search(r"\b([kmg]w)h ?/ ?h\b", name.lower()):
        return _UNITS[ratio[1]]
    name = re.sub(r"(?i)(?<![a-z])([kmg])[ _](wh?)(?![a-z])", r"\1\2", name)  # kW, title-cased
    found = {_UNITS[word] for word in words(name) if word in _UNITS}
    # A lone W may also be a word's initial, so any other unit outranks it.
    found = found - {"W"} or found
    return found.pop() if len(found) == 1 else None


def is_band(name: str) -> bool:
    """Whether a header is of the spread around a value, unlike "15 min" and "High Plains"."""
    said = words(name)
    edges = (
        word in _EDGE
        and not (word == "min" and before.isdigit())
        and (after in FORECAST | POWER | {"", "wind", "case", *_UNITS} or after.isdigit())
        for before, word, after in zip(["", *said], said, [*said[1:], ""], strict=False)
    )
    return bool(any(edges) or _SPREAD.intersection(said) or _QUANTILE.search(" ".join(said)))


def is_forecast_band(name: str) -> bool:
    said = words(name)
    return is_band(name) and bool(FORECAST.intersection(said) or {"p10", "p90"}.intersection(said))


def is_member(name: str) -> bool:
    """Whether a header calls its column the members of an ensemble, or one of them."""
    said = {word.rstrip("0123456789") for word in words(name)}
    return bool(said & _MEMBER) and said <= {*_MEMBER, *_UNITS, "", "number", "no", "nr", "id"}


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit of power or energy and nothing else."""
    return len(found := words(cell)) == 1 and found[0] in _UNITS


def month_number(name: str) -> int:
    """1 to 12 for a month's name or its unambiguous beginning, otherwise 0."""
    start = _plain(name)
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return found[0] if len(found) == 1 else 0


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
