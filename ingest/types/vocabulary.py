"""The words that data files use, in English, Spanish, French and German, spelt as by `slugify`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

from ...transforms.sexes import SEXES, identify_sex


@lru_cache(maxsize=65_536)
def fold_text(text: str) -> str:
    """Lower case, without accents or extra spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def slugify(text: str) -> str:
    """What is left of a heading when case, accents and punctuation are set aside."""
    return re.sub(r"[\W_]+", "_", fold_text(text)).strip("_")


_FOOTNOTE = re.compile(
    r"(?i)(?<=\S)(\s*([*†‡§]|⁽?[¹²³⁰⁴-⁹ᵃᵇᶜᵈᵉᵖʳ][⁾)]?|\[(note )?\w\]|\((note \d|[a-su-w\d])\))"
    r"|(?<![,;])\s+[1-9a-z][)/])+\s*$"
)


def strip_footnote(text: str) -> str:
    """A heading or label without a mark after it, such as *, ¹, (p), [a] or 1)."""
    return _FOOTNOTE.sub("", text) if text.count(")") - text.count("(") in (0, 1) else text


def _split_words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


HEADINGS: dict[str, tuple[str, ...]] = {
    "age": _split_words(
        "age edad ages edades age_group age_groups agegroup age_band age_class age_range agecat "
        "agebracket age_x attained_age age_last_birthday age_nearest_birthday single_year_ages "
        "five_year_age_groups ten_year_age_groups grupo_de_edad grupo_edad grupos_de_edad "
        "edad_simple grupos_quinquenales_de_edad groupe_d_age tranche_d_age classe_d_age "
        "age_revolu age_atteint alter altersjahr altersjahre altersgruppe altersgruppen "
        "vollendetes_alter alter_in_jahren x"
    ),
    "age_from": _split_words("age_from from_age age_start age_min age_lower edad_desde age_debut"),
    "age_to": _split_words("age_to to_age age_end age_max age_upper edad_hasta age_fin"),
    "duration": _split_words("duration duracion duree anciennete antiguedad dauer"),
    "duration_from": _split_words("duration_from duracion_desde"),
    "duration_to": _split_words("duration_to duracion_hasta"),
    "year": _split_words(
        "year calendar_year ano anio annee time_period periodo period periode time jahr "
        "kalenderjahr"
    ),
    "exposure": _split_words(
        "exposure exposures central_exposure initial_exposure exposed exposed_to_risk etr "
        "exposure_years person_years personyears pyears life_years expuestos exposicion "
        "expuestos_al_riesgo exposition exposes population poblacion pop "
        "personenjahre bevolkerung"
    ),
    "events": _split_words(
        "events deaths defunciones deces eventos evenements muertes fallecimientos fallecidos "
        "number_of_deaths no_deaths death_count actual_deaths nombre_de_deces claims siniestros "
        "sinistres inceptions recoveries lapses cases casos gestorbene sterbefalle todesfalle"
    ),
    "sex": _split_words("sex gender sexo sexe genero geschlecht"),
    "value": _split_words("value obs_value valor valeur wert"),
    "birth": _split_words(
        "birth date_of_birth birth_date birthdate dob born nacimiento fecha_nacimiento "
        "fecha_de_nacimiento naissance date_naissance date_de_naissance"
    ),
    "start": _split_words(
        "start start_date entry_date date_of_entry entry visit_date date inicio fecha_inicio "
        "fecha_de_inicio alta fecha_alta fecha_de_alta entrada debut date_debut date_de_debut "
        "entree date_entree date_d_entree"
    ),
    "end": _split_words(
        "end end_date exit_date date_of_exit exit fin fecha_fin fecha_de_fin baja fecha_baja "
        "fecha_de_baja salida date_fin date_de_fin sortie date_sortie date_de_sortie"
    ),
    "entry_age": _split_words(
        "entry_age age_at_entry age_entry start_age edad_entrada edad_de_entrada age_entree "
        "age_a_l_entree age edad"
    ),
    "exit_age": _split_words(
        "exit_age age_at_exit age_exit end_age edad_salida edad_de_salida age_sortie "
        "age_a_la_sortie"
    ),
    "follow_up": _split_words("follow_up followup futime seguimiento suivi"),
    "event": _split_words(
        "event died death dead status exit_reason exit_cause decrement cause date_of_death "
        "death_date evento fallecido causa motivo_baja fecha_de_fallecimiento evenement deces "
        "decede motif_de_sortie date_de_deces motivo_de_baja causa_de_baja causa_baja motif_sortie"
    ),
    "id": _split_words(
        "id person_id member_id life_id identificador identifiant member_no member_number "
        "patient_id policy_id policy_no policy_number"
    ),
    "state": _split_words("state estado etat"),
    "amount": _split_words("amount importe montant"),
    "issue": _split_words("issue issue_date date_of_issue fecha_de_emision date_d_effet"),
    "count": _split_words("count counts n frequency people personas recuento effectif"),
    "surveyed": _split_words("surveyed sample_size encuestados enquetes"),
    "weight": _split_words(
        "weight survey_weight sample_weight ponderacion factor_de_elevacion ponderation"
    ),
    "population": _split_words(
        "population in_force inforce head_count lives poblacion effectifs bevolkerung"
    ),
    "stratum": _split_words("stratum strata estrato strate"),
    "cluster": _split_words("cluster psu conglomerado upm grappe"),
    # In a file of policies to be valued:
    "policy_age": _split_words("entry_age age_at_entry issue_age age"),
    "attained_age": _split_words("attained_age current_age"),
    "time_in_force": _split_words("time_in_force years_in_force in_force t"),
    "sum_assured": _split_words("amount sum_assured sum_insured"),
    "entry_year": _split_words("entry_year issue_year year"),
    "term": _split_words("term policy_term"),
}
"""Role -> the headings that stand for it, the likeliest first."""

NOT_YEARS = re.compile(
    r"\b(months?|weeks?|days?|meses|semanas|dias|mois|semaines|jours|monaten?|wochen|tagen?)\b"
)
LIKE_AN_ONSET = (
    r"(?!.*(end|cease|fin$|recover)).*(onset|disab|incapac|invalid|sick|illness|incurr|siniestro"
    r"|sinistre|survenance|arret).*|(date_of_)?loss(_date)?"
)
"""The headings of a date on which a claimant fell sick."""
LIKE_A_DESIGN = {
    "weight": r"wt.*|.*weight.*|.*wgt.*|peso|factor.*|poids",
    "stratum": r".*stra|.*strat(a|um|e)?(_.*)?",
    "cluster": r".*psu|.*cluster.*",
    "population_size": r"fpc\d?|pop(ulation)?_size",
}
"""Role -> the headings that may have it in a survey, but are not taken for it unasked."""
LIKE_A_COUNT = (
    r"freq|num(ber|ero)?|nb|nombre|total|value|valor|valeur|obs_value|cases"
    r"|(n_|num_|number_of_)?(respondents|persons|people|lives)"
)
"""Headings that are a survey's count if the file has one row for each age and state."""
LIKE_A_NUMBER_OF_LIVES = r"count|freq|effectif|recuento|(n_|num_|number_of_)?(lives|policies)"
LIKE_A_DEATH_DATE = (
    r"date_of_death|death_date|dod|fecha_(de_)?(fallecimiento|defuncion)|date_(de_)?deces"
)

_REMARKS = re.compile(
    r"(^|_)(flags?|notes?|notas?|footnotes?|comments?|comentarios?|remarks?|observaciones|rates?"
    r"|obs_status|conf_status|confidentiality|observation_status)(_|$)"
    r"|^(a|row|rownames|row_?id|index|index_level_0|unnamed_0|file)$"
)
_WORDY_AGE = re.compile(
    r"(age_(in_(completed_)?years|years|last|nearest|next|of|at_(last|nearest|next|start_of))"
    r"|edad_(de_l[oa]s|del|cumplida|en_anos)|age_(des|du|en_annees|atteint))(_(?!.*(mois|meses)).*)?"
)

TOTALS = frozenset(
    _split_words(
        "total totals totales totaux tot grand_total subtotal sub_total sum suma all all_ages "
        "all_persons persons both both_sexes all_sexes todas_las_edades todos todas ambos "
        "ambos_sexos ambos_los_sexos ensemble tous toutes tous_ages deux_sexes les_deux_sexes "
        "all_causes all_races all_origins all_years overall insgesamt zusammen gesamt summe"
    )
)
UNKNOWNS = frozenset(
    _split_words(
        "unknown unk not_stated ns unspecified not_specified age_unknown unknown_age no_consta "
        "no_especificado no_especificada desconocido desconocida edad_desconocida inconnu "
        "age_inconnu non_declare non_precise unbekannt alter_unbekannt ohne_angabe"
    )
)

BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "<na>", "\\n"})
"""How programs write that a value is absent."""
WITHHELD = frozenset(
    {".", "..", "...", "....", ".....", "......", ":", "*", "**", "[x]", "[c]", "[z]", "[u]"}
    | {"suppressed", "unreliable", "not applicable", "not available", "missing", "confidential"}
    | {"n.d.", "nd", "n.a.", "n.d", "n/d"}
)
"""How statistical offices write that a value is suppressed or was never collected."""


def is_total(label: str, of_sexes: bool = False) -> bool:
    """Whether a label stands for the sum of others: "Total", "Ambos sexos", "Total Nacional"."""
    name = slugify(strip_footnote(label))
    if of_sexes and name in ("t", "mf", "m_f", "t_total"):
        return True
    return name in TOTALS or bool(re.fullmatch(r"(sub)?total_?(\d|general|nacional)", name))


def is_aside(label: str) -> bool:
    """Whether a label is a total or "not stated", and so has no place on an axis."""
    return is_total(label) or slugify(label) in UNKNOWNS


def is_remark(column: str) -> bool:
    """Whether a heading is that of flags, comments or row numbers."""
    return bool(_REMARKS.search(slugify(column)))


def speaks_of_deaths(text: str) -> bool:
    stems = ("death", "dead", "died", "dece", "defunc", "muert", "fallec", "sterbef", "gestorb")
    return any(word.startswith(stems) for word in slugify(text).split("_"))


def parse_sex(label: str) -> str | None:
    """`female`, `male` or `total`, if that is what a label says."""
    return SEXES.get(slugify(strip_footnote(label))) or ("total" if is_total(label) else None)


def normalise_label(label: str, column: str, others: Collection[str]) -> str:
    """What two spellings of one label share: "Male", "male." and, under sex, "M" and "Hombres"."""
    if find_headings("sex", [column]):
        sex = "total" if is_total(label, of_sexes=True) else parse_sex(label)
        if sex := sex or identify_sex(label, "sex", others):
            return sex
    return fold_text(label).rstrip(".")


def find_respellings(counts: Mapping[str, int], column: str) -> dict[str, str]:
    """Each label that respells a commoner one -> that one. Codes such as a and A may differ."""
    first: dict[str, str] = {}
    of_sexes, twice = find_headings("sex", [column]), {}
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        key = normalise_label(label, column, counts) if len(label) > 1 or of_sexes else label
        if (usual := first.setdefault(key, label)) != label:
            twice[label] = usual
    return twice


def describe_respellings(usual: Mapping[str, str], column: str) -> str:
    pairs = ", ".join(f"'{label}' as '{usual[label]}'" for label in sorted(usual)[:5])
    more = ", and so on" * (len(usual) > 5)
    return f"In '{column}', spellings of one label are read alike: {pairs}{more}."


def find_scale(text: str) -> tuple[str, int] | None:
    """The words in which a title or heading says what its rates are per, and that number."""
    words = fold_text(text).replace("_", " ")
    if said := re.search(r"\b(?:per|pour|por|je|pro) (10{0,2}[ ,.]?000)\b(?![,.]\d)", words):
        return said[0], int(re.sub(r"\D", "", said[1]))
    if said := re.search(r"‰|\b(?:per|pour|por) (?:thousand|mille|mil)\b", words):
        return said[0], 1000
    said = re.search(r"\(%\)|\((?:in|en) %\)|\(per ?cent\)", words)
    return (said[0], 100) if said else None


def match_heading(name: str, columns: Collection[str]) -> str | None:
    """The column that a name means, whatever its case, accents and spacing."""
    if name in columns:
        return name
    for spelling in (str.casefold, slugify):
        for column in columns:
            if spelling(column) == spelling(name) != "":
                return column
    return None


def find_headings(role: str, columns: Iterable[str]) -> list[str]:
    """The columns whose headings stand for a role, the likeliest first.

    A unit or footnote mark after a heading, as in "Age (years)", does not hide it, unless it
    changes the scale: "Population (thousands)" is not an exposure in years.
    """
    words = HEADINGS.get(role, (role,))
    harmless = r"\s*(\((years?|anos|ans|annees|jahre|n|no\.?|number|persons?|x|\d)\)|\[note \d+\])$"
    names = [
        (slugify(re.sub(harmless, "", fold_text(strip_footnote(column)))), column)
        for column in columns
    ]
    ranked = sorted((words.index(name), c) for name, c in names if name in words and c != "X")
    loose = [c for name, c in names if role == "age" and _WORDY_AGE.fullmatch(name)]
    return [column for _, column in ranked] or (loose if len(loose) == 1 else [])


YES = frozenset({"1", "true", "t", "yes", "y", "si", "s", "oui", "o", "verdadero", "vrai", "ja"})
NO = frozenset({"0", "false", "f", "no", "n", "non", "falso", "faux", "nein"})
VALUES_SHOWN = 12


def normalise_code(value: str | None) -> str:
    """A value without case, accents, a full stop or marks for spaces. Nothing is ""."""
    text = fold_text((value or "").replace("_", " ")).rstrip(".")
    return text.replace("-", " ") if text[:1].isalpha() else text


def split_codes(text: str) -> frozenset[str]:
    """The words of a list that is separated by spaces, with _ for a space within one."""
    return frozenset(map(normalise_code, text.split()))


def find_commonest_spellings(counts: Counter[str]) -> dict[str, str]:
    """Each word -> the way that it is most often written."""
    return {
        normalise_code(text): text for text in sorted(counts, key=lambda text: (counts[text], text))
    }


def quote_some(values: Iterable[str]) -> str:
    """The first few values, for a message."""
    ordered = sorted(values)
    shown = ", ".join(f"'{value}'" for value in ordered[:VALUES_SHOWN])
    return shown + ", ..." * (len(ordered) > VALUES_SHOWN)
