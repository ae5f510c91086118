"""What the columns of an FMEA worksheet are called, and which of them one sheet has.

Three families of forms are in use. AIAG and AIAG-VDA forms rate each row for severity, occurrence
and detection. MIL-STD-1629A forms give failure rates. A testability worksheet adds how each mode is
detected and isolated.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from relbench.core import _checks as check
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.cells import fold
from relbench.core._tables.content import Content
from relbench.core._tables.headings import UNITS, words
from relbench.core._tables.resolver import Role, resolve, says_none
from relbench.core._tables.row_units import unit_columns
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table
from relbench.core._tables.units import rate_unit_of
from relbench.core._tables.vocabulary import Certainty, Term
from relbench.safety._fmea import scales

RATINGS = ("severity", "occurrence", "detection", "rpn")
RATES = ("mttf", "rate", "mode_rate")
# These mean something only beside a failure rate.
_WITH_RATES = ("share", "quantity", "time", "beta", "method", "isolation", "phase", "subsystem")
# The fields' names in Table 1 of Spiridonov, Stepanyants and Victorova (2012).
_CODES = {
    "id": "unit",
    "fm": "mode",
    "fmp": "share",
    "fdm": "method",
    "fid": "isolation",
    "fms": "severity",
    "fmm": "phase",
}
_AFTER = "new revised rev residual res post after final resulting result target mitigated future"
_WORDS_OF_A_SHARE = {"mode", "modes", "fm", "failure", "failures", "of", "total", "unit", "item"}
_COMMENTARY = "description justification rationale comment comments reason definition notes source"


def _is_filled_number(content: Content) -> bool:
    return content.kind == "number"


def _is_text(content: Content) -> bool:
    return content.kind == "text"


def _is_numeric_rating(content: Content) -> bool:
    return scales.mostly_numbers(content.texts)


def _is_rating(content: Content) -> bool:
    """Numbers, or labels too short to be descriptions."""
    short = sum(len(text) <= 25 for text in content.texts)
    return _is_numeric_rating(content) or 2 * short > len(content.texts)


def _runs_to_ten(content: Content) -> bool:
    return content.is_whole() and content.numbers.min() >= 1 and 1 < content.numbers.max() <= 10


MODE = Term(
    "the failure modes",
    names="fm, failure mode, failure modes, lru failure modes, mode, potential failure mode, "
    "potential failure modes, failure modes and causes, failure mode and cause, failure, "
    "potential failure, failure description, fault, what could go wrong, fehlerart, fehler, "
    "möglicher fehler, potentieller fehler, mode de défaillance, modo de falla, modo de fallo, "
    "modo de falha, 失效模式, 潜在失效模式, 故障模式, hazard",
    words="mode modes failuremode",
    never="ratio rate share percent id no number code criticality probability distribution phase "
    "operational operating severity occurrence detection effect effects cause causes analysis",
    holds=lambda content: content.kind != "number",
)
_UNIT = Term(
    "the identifiers of the units",
    names="id, lru id, lru identifier, unit id, item id, ata, ata code, lru, unit, item, "
    "identification number, id number, id no, component id, ref des, reference designator, "
    "designator, item no, item number, fmea id, fm id, failure mode id, ref, no, nr",
)
_NAME = Term(
    "the names of the units",
    names="name, lru name, lru name and description, unit name, item name, lru description",
)
_ITEM = replace(
    _NAME.also("component, component name, part name, part, equipment, process step, element"),
    words="focus, component item equipment asset step nomenclature, part process operation, "
    "function funktion",
    never="failure mode effect effects cause causes control controls higher lower requirement",
    holds=_is_text,
)
_RATE = Term(
    "the failure rates of the units",
    names="failure rate, part failure rate, item failure rate, unit failure rate, lambda, λ, λp, "
    "lambda p, fit, fits, fpmh, fit rate, total failure rate",
    words="lambda λ λp fit fpmh, rate",
    never="mode modal repair occurrence detection severity detected undetected safe dangerous "
    f"residual latent {_COMMENTARY}",
    holds=_is_filled_number,
)
_MODE_RATE = Term(
    "the failure rates of the modes",
    names="mode failure rate, failure mode rate, failure mode failure rate, modal failure rate, "
    "mode rate, λm, lambda m, mode fit, failure mode fit, mode lambda",
    holds=_is_filled_number,
)
_SHARE = Term(
    "each mode's share of its unit's failures",
    names="fmp, mode share, share, percent, percentage, failure mode percent, "
    "percent of each failure mode, percent of each failure modes, failure mode ratio, alpha, α, "
    "mode ratio, failure mode distribution, mode distribution, fmd, distribution, mode percent, "
    "mode percentage, failure mode percentage, percent of failures, share of failures, "
    "mode fraction, failure mode fraction, failure mode share",
    words="alpha α, ratio apportionment",
    hints="fraction, proportion, mode probability, failure mode probability, split, "
    "weighting, contribution, allocation",
    holds=_is_filled_number,
)
_BETA = Term(
    "the probabilities of the effects",
    names="beta, effect probability, failure effect probability, β, failure effect prob, "
    "conditional probability, probability of effect, loss probability, probability of loss, "
    "prob of loss, prob of effect, effect prob",
    words="beta β",
    never="weibull shape",
)
_QUANTITY = Term(
    "the numbers of units, by which the rates are to be multiplied",
    names="quantity, qty, number of units, no of units, no fitted, number fitted, qty fitted, "
    "quantity fitted, no installed, number installed, qty installed, quantity installed, no off, "
    "number off, qty per system, quantity per system, qty per assembly, qty per board, qpa, "
    "part count, number of parts, no of parts, number of items, no of items",
    hints="n, count, units, pcs, pieces, fitted, installed, population, multiplicity, instances",
    never="failure failures mode modes cause causes action actions stock spare spares order pin "
    "pins",
    holds=Content.is_whole,
    harmless="1",
    is_tally=True,
)
# A mode's own rate may count the units already, so beside it a quantity is only asked about.
_QUANTITY_IN_DOUBT = Role(
    "quantity", replace(_QUANTITY, names="", hints=_QUANTITY.names), guarded=True
)
_TIME = Term(
    "the operating times in a mission",
    names="operating time, mission time, operating hours, t, exposure time, time at risk, op time",
    hints="time, hours, duration, exposure, mission duration, phase duration, run time",
    holds=_is_filled_number,
)
_METHOD = Term(
    "the methods of detection",
    names="fdm, detection method, failure detection method, detection, method, detected by",
)
_ISOLATION = Term(
    "the units that a test points to",
    names="fid, isolation, isolation list, fault isolation, fault isolation descriptor, "
    "isolated to",
)
_SEVERITY = Term(
    "the severities",
    names="fms, severity, sev, s, severity class, failure mode severity, s 0, s 1, initial s, "
    "consequence rating, consequence score, impact rating, impact score, bedeutung, b, gravité, "
    "severidad, gravedad, severidade, 严重度",
    words="severity sev",
    never=_COMMENTARY,
    betrays=_runs_to_ten,
)
# These headings more often stand over text, so they serve only if no column is called severity.
_IMPACT = Role("severity", Term("the severities", "impact, consequence", holds=_is_numeric_rating))
_OCCURRENCE = Term(
    "the ratings of occurrence",
    names="occurrence, occ, o, occur, occurence, occurance, likelihood, probability, prob, "
    "frequency, freq, p, l, o 0, o 1, initial o, auftreten, a, fréquence, ocurrencia, ocorrência, "
    "频度, 发生度",
    words="occurrence occurence occurance occurrance occ occur, likelihood probability frequency",
    never=f"detection det detect effect beta β control controls {_COMMENTARY}",
    holds=_is_rating,
    betrays=_runs_to_ten,
)
_DETECTION = Term(
    "the ratings of detection",
    names="detection, det, d, detectability, detect, detec, d 0, d 1, initial d, entdeckung, e, "
    "détection, detección, detecção, 探测度",
    words="detection det detectability detect detec",
    never=f"coverage time {_COMMENTARY}",
    holds=_is_numeric_rating,
    betrays=_runs_to_ten,
)
_RPN = Term(
    "the risk priority numbers",
    names="rpn, risk priority number, risk priority, rpz, npr, ipr, risk score, risk",
    words="rpn",
    never="rank reduction change threshold cumulative",
    holds=_is_filled_number,
)
_RANK = Term("the places in a ranking", "rank, priority, rpn rank, risk rank")
_PHASE = Term(
    "the mission phases", "fmm, mission phase, phase, flight phase, mission phase operational mode"
)
# Six Sigma forms head the predicted ratings pSEV, pOCC, pDET and pRPN.
_AFTER_ROLES = tuple(
    Role(f"{name}_after", Term(f"the {name} after the actions", f"p{name[:3]}")) for name in RATINGS
)
# The analyses have no place for these, though a reader may expect them to count.
_NOT_MODELLED = {
    "every unit is taken to operate throughout its mission": Term(
        "duty cycles", "duty, duty cycle, duty factor, utilisation, utilization"
    ),
    "the rates are those of all failures, covered or not": Term(
        "diagnostic coverages", "dc, diagnostic coverage, failure mode coverage, coverage"
    ),
}

# Earlier roles choose first: "Detection" is a rating if it holds numbers, and else a method.
_DECISIVE = (
    Role("mode", MODE, required=True),
    Role("unit", _UNIT),
    Role("mode_rate", _MODE_RATE),
    Role(
        "mttf",
        replace(terms.MTBF.also("lru mean time to failure"), holds=_is_filled_number),
        group="unit's rate",
    ),
    Role("rate", _RATE, group="unit's rate"),
    Role("share", _SHARE),
    Role("beta", _BETA),
    Role("quantity", _QUANTITY),
    Role("time", _TIME),
    Role("severity", _SEVERITY),
    Role("occurrence", _OCCURRENCE),
    Role("detection", _DETECTION),
    Role("rpn", _RPN),
    Role("method", _METHOD),
    Role("isolation", _ISOLATION),
    Role("phase", _PHASE),
    Role("subsystem", Term("the subsystems", "subsystem, system, ata chapter")),
    *_AFTER_ROLES,
)
# These only describe a row, so of several that suit, the first will do.
_DESCRIPTIVE = (
    Role(
        "effect",
        Term(
            "the effects",
            "end effect, end effects, system effect, fehlerfolge",
            "effect effects consequence consequences impact",
            holds=_is_text,
        ),
    ),
    Role(
        "cause",
        Term("the causes", "ursache, fehlerursache", "cause causes mechanism", holds=_is_text),
    ),
    Role("priority", Term("the action priorities", "ap, action priority", "ap")),
    Role(
        "action",
        Term(
            "the actions",
            "",
            "recommended recommendation, action actions mitigation",
            never="priority date owner status results",
            holds=_is_text,
        ),
    ),
    Role("name", _ITEM),
)
ROLES = (*_DECISIVE, *_DESCRIPTIVE)
_ROLE = {role.name: role for role in ROLES}


def given_columns(columns: Mapping[str, Any] | None) -> dict[str, Any]:
    """The user's word on each role. A role may go by the paper's code, in any letter case."""
    if not isinstance(columns, Mapping | None):
        raise InputError(
            f"columns must map fields to names, as in {{'unit': 'Tag'}}: {columns!r:.60}"
        )
    known = {fold(name): name for name in _ROLE} | _CODES
    return {
        check.choice("field", known.get(fold(field), field), _ROLE): column
        for field, column in (columns or {}).items()
        if column not in (None, "")
    }


def roles_of(heading: str) -> set[str]:
    """The roles that a heading speaks for, whatever its column holds."""
    return {role.name for role in ROLES if role.term.match(heading).certainty >= Certainty.WORD}


def find_columns(table: Table, given: Mapping[str, Any] | None = None) -> dict[str, str]:
    """The column of each role that has a use in this sheet."""
    given = dict(given or {})
    named = [table.column(str(name)) for name in given.values() if not says_none(name, table)]
    labels = _labels_beside_numbers(table, named)
    later = _ratings_after_actions(table, [*named, *labels])
    after = {f"{name}_after": columns[-1] for name, columns in later.items()}
    set_aside = [*labels, *(column for columns in later.values() for column in columns)]
    set_aside += unit_columns(table)
    implied = after | _implied_by_units(table, given, named)

    roles = [*_DECISIVE, *(role for role in _DESCRIPTIVE if role.name in given)]
    found = resolve(table, roles, implied | given, taken=set_aside, within="columns")
    _drop_unneeded(found, given)
    found |= _missing_columns(table, found, given, set_aside)
    _add_descriptions(table, found, given)
    if any(name in found for name in RATES):
        _mention_unmodelled(table, found)
    return found


def _implied_by_units(
    table: Table, given: Mapping[str, Any], named: Collection[str]
) -> dict[str, str]:
    """Headings that tell only by their unit, such as "Mode %" and "Failures per year"."""
    shares = []
    rates = []
    for column in table.columns:
        parts = set(words(column))
        if column in named or not table.is_readable(column):
            continue
        if "%" in column and parts <= _WORDS_OF_A_SHARE:
            shares.append(column)
        elif "failures" in parts and rate_unit_of(column).time_unit in UNITS:
            rates.append(column)

    implied = {}
    for name, columns, rivals in (("share", shares, ["share"]), ("rate", rates, RATES)):
        columns = [column for column in columns if _is_filled_number(table.content(column))]
        is_open = not any(
            other in given or headed_columns(table, _ROLE[other].term) for other in rivals
        )
        if is_open and len(columns) == 1:
            implied[name] = columns[0]
    return implied


def _mention_unmodelled(table: Table, found: Mapping[str, str]) -> None:
    for instead, term in _NOT_MODELLED.items():
        for column in headed_columns(table, replace(term, holds=_is_filled_number)):
            if column not in found.values():
                warn(
                    f"{table.name}: the {term.what} in {column!r} are not used; {instead}",
                    DataWarning,
                )


def _labels_beside_numbers(table: Table, named: Collection[str]) -> list[str]:
    """Columns that put a rating into words, where another column has its number."""
    if headed_columns(table, _ISOLATION):  # a testability worksheet is split by its classes
        return []
    labels = []
    for term in (_SEVERITY, _OCCURRENCE):
        columns = headed_columns(table, term)
        in_words = [column for column in columns if not _is_numeric_rating(table.content(column))]
        if len(in_words) < len(columns):
            labels += [column for column in in_words if table.content(column).texts]
    return [column for column in labels if column not in named]


def _ratings_after_actions(table: Table, taken: Collection[str]) -> dict[str, list[str]]:
    """The columns that rate the rows again. Their headings say so, or they repeat a whole set."""
    free = [column for column in table.columns if column not in taken and table.is_readable(column)]
    marks = set(_AFTER.split())

    def rates_for(name: str, column: str) -> bool:
        term = _ROLE[name].term
        unmarked = " ".join(word for word in words(column) if word not in marks)
        certainty = max(term.match(column).certainty, term.match(unmarked).certainty)
        content = table.content(column)
        return certainty >= Certainty.WORD and (not content.texts or term.holds(content))

    suited = {name: [column for column in free if rates_for(name, column)] for name in RATINGS}
    repeated = [columns for columns in suited.values() if len(columns) > 1]
    first_set = [columns[0] for name, columns in suited.items() if columns and name != "rpn"]
    end_of_first_set = max(map(free.index, first_set), default=0)

    later = {}
    for name, columns in suited.items():
        marked = [column for column in columns if not marks.isdisjoint(words(column))]
        if marked and len(marked) < len(columns):
            later[name] = marked
        elif len(repeated) > 1:
            later[name] = [other for other in columns[1:] if free.index(other) > end_of_first_set]
    return {name: columns for name, columns in later.items() if columns}


def _drop_unneeded(found: dict[str, str], given: Mapping[str, Any]) -> None:
    """Keep one source of rates, and no role that has nothing to act on."""
    unneeded: list[str] = []
    has_unit_rate = "mttf" in found or "rate" in found
    if "mode_rate" in found:
        if has_unit_rate and "share" in found and "mode_rate" not in given:
            unneeded += ["mode_rate"]
        else:
            unneeded += ["mttf", "rate", "share"]
            unneeded += [] if "quantity" in given else ["quantity"]
    elif not has_unit_rate and "isolation" not in found:
        unneeded += [name for name in _WITH_RATES if name not in given]
    if "total" in words(found.get("rate", "")) and "quantity" not in given:
        unneeded += ["quantity"]
    for name in unneeded:
        found.pop(name, None)


def _missing_columns(
    table: Table, found: dict[str, str], given: Mapping[str, Any], set_aside: list[str]
) -> dict[str, str]:
    """Ask for what this kind of sheet must have, and about columns that may be what it lacks."""
    has_rates = any(name in found for name in RATES)
    if "isolation" in found and "method" not in found and "detection" in found:
        found["method"] = found.pop("detection")  # a flag, or the number of a test

    if "isolation" in found:
        required = ["unit", "method"] if has_rates else ["unit", "mttf", "method"]
    else:
        required = [] if has_rates or "rpn" in found else ["severity"]
    if not has_rates and "severity" not in found and "severity" not in given:
        found |= resolve(table, [_IMPACT], taken=found.values(), within="columns")
    guarded = _guarded_roles(found)

    roles = [replace(_ROLE[name], required=True) for name in required if name not in found]
    roles += [
        replace(_ROLE[name], guarded=True, group="")
        for name in guarded
        if name not in (*found, *given, *required)
    ]

    if "mode_rate" in found:
        roles = [_QUANTITY_IN_DOUBT if role.name == "quantity" else role for role in roles]

    # A column that is headed as something else cannot be a missing rating.
    ruled_out = []
    if "isolation" not in found:
        others = [_UNIT] if has_rates else [_UNIT, _QUANTITY, _RANK]
        others += [_ROLE[name].term for name in RATINGS if name in found]
        ruled_out = [column for term in others for column in headed_columns(table, term)]
        ruled_out += detection_in_words(table)
    return resolve(table, roles, taken=[*found.values(), *set_aside, *ruled_out], within="columns")


def _guarded_roles(found: Mapping[str, str]) -> list[str]:
    """The roles whose column, if it were overlooked, would change this sheet's answer."""
    if not any(name in found for name in RATES):
        if "rpn" in found and "severity" not in found:
            return ["severity"]
        return ["occurrence", "detection", "mttf", "rate"]
    guarded = [] if "isolation" in found else ["beta", "time"]
    if "mode_rate" not in found:
        guarded.append("share")
    if "total" not in words(found.get("rate") or found.get("mode_rate", "")):
        guarded.append("quantity")
    return guarded


def detection_in_words(table: Table) -> list[str]:
    """The columns that are headed as detection, and hold methods or classes in place of numbers."""
    headed = headed_columns(table, replace(_DETECTION, holds=_is_text))
    return [column for column in headed if not _is_numeric_rating(table.content(column))]


def _add_descriptions(table: Table, found: dict[str, str], given: Mapping[str, Any]) -> None:
    is_rated = "occurrence" in found or not any(name in found for name in RATES)
    for role in _DESCRIPTIVE:
        if role.name in given or not (is_rated or role.name == "name"):
            continue
        # A testability worksheet has one name for each unit, which a "Function" need not be.
        term = _NAME if role.name == "name" and "isolation" in found else role.term
        free = [column for column in headed_columns(table, term) if column not in found.values()]
        if role.name == "name" and _is_named_by_unit(table, found):
            free = [column for column in free if term.match(column).certainty == Certainty.NAME]
        if free:
            found[role.name] = max(free, key=term.match)


def _is_named_by_unit(table: Table, found: Mapping[str, str]) -> bool:
    """Whether the column of units has names, which a "Function" beside it must not displace."""
    column = found.get("unit", "")
    return words(column) in (["item"], ["unit"], ["lru"]) and _is_text(table.content(column))


def _looks_like_an_fmea(table: Table) -> bool:
    present = set[str]().union(*map(roles_of, table.columns))
    return "mode" in present and not present.isdisjoint(("severity", "rpn", *RATES))


register_study("fmea", ROLES, find=find_columns, fits=_looks_like_an_fmea)
