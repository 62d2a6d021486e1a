"""Layouts that the statistical offices publish, other than those of the sample files."""

import json
from math import inf

import pytest

from gradua.ingest.drafting.study import draft_study

PAIR = 'path = { events = "d", exposure = "e" }\n'


def cautions(reading):
    return " ".join(text for kind, text in reading.notes if kind.startswith("caution"))


def hmd(title, *years):
    rows = (f"  {year} {age} 0.10 0.20 0.30\n" for year in years for age in ("0", "1+"))
    return f"{title}, \tLast modified: 1 Jan 2020\n\n  Year Age Female Male Total\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("title", "words"),
    [
        ("France, Exposure to risk (period 1x1)", "e is for 'France', but d for 'Spain'"),
        ("Spain, Population size (1-year)", "at another time than mid-year"),
    ],
)
def test_hmd_files_that_do_not_belong_together(read, title, words):
    files = {"d": hmd("Spain, Deaths (period 1x1)", 2000), "e": hmd(title, 2000)}
    assert words in cautions(read(files, PAIR))


def test_hmd_change_of_territory(read):
    counts = hmd("X, Population size (1-year)", 1958, "1959-", "1959+", 1960)
    keys = 'kind = "census"\npath = { events = "d", population = "e" }'
    reading = read({"d": hmd("X, Deaths (period 1x1)", 1958, 1959), "e": counts}, keys)
    assert "the territory changed in 1959" in cautions(reading)


@pytest.mark.parametrize(("title", "rate"), [("Death rates", 'mu = "mx"'), ("Deaths", None)])
def test_a_draft_knows_what_hmd_figures_are(tmp_path, title, rate):
    (tmp_path / "a.txt").write_text(hmd(f"X, {title} (period 1x1)", 2000, 2001))
    lines = draft_study(tmp_path / "a.txt", tmp_path).splitlines()
    assert next((line for line in lines if line.startswith(("mu =", "q ="))), None) == rate


EUROSTAT = "freq,sex,age,geo\\TIME_PERIOD\t1990 \t2020 \n" + "".join(
    f"A,T,{age},ES\t{early} \t10 p\n"
    for age, early in (("Y_LT1", 10), ("Y1", 10), ("Y2", ":"), ("Y3", ":"), ("Y_OPEN", 30))
)


@pytest.mark.parametrize("keys", [PAIR, 'kind = "table"'])
def test_eurostat_open_class_starts_where_each_year_stops(read, keys):
    cells = read({"d": EUROSTAT, "e": EUROSTAT}, keys).cells
    oldest = cells.loc[cells["age_to"] == inf, ["year", "age_from"]]
    assert oldest.to_numpy().tolist() == [[1990, 2], [2020, 4]]


def test_two_files_for_different_people(read):
    files = {"d": EUROSTAT, "e": EUROSTAT.replace(",ES", ",FR")}
    assert "e is for 'FR', but d for 'ES'" in cautions(read(files, PAIR))
    files = {"d": "age,sex,deaths\n60,M,1\n60,F,2\n", "e": "age,exposure\n60,100\n"}
    assert "'male' only" in cautions(read(files, PAIR + "where = \"sex = 'M'\""))


WONDER = "Notes\tYear\tYear Code\tAge Group\tAge Group Code\tDeaths\tPopulation\n" + "".join(
    f"\t{year}\t{year[:4]}\t85+ years\t85+\t30\t1000\nTotal\t{year}\t{year[:4]}\t\t\t30\t1000\n"
    for year in ("2021", "2022 (provisional)", "2023 (provisional and partial)")
)


@pytest.mark.parametrize("saved", [WONDER, WONDER.upper(), WONDER.replace("\t", ";")])
def test_wonder_part_years_are_not_whole_ones(read, refusal, saved):
    export = saved + "---\nDataset: Provisional Mortality\n"
    assert "part of a year's events" in refusal(export)
    assert read(export, 'where = "year < 2023"').cells["year"].tolist() == [2021, 2022]


def test_xtbml_years_of_a_claim_are_durations(read):
    axes = "".join(f"<AxisDef><AxisName>{name}</AxisName></AxisDef>" for name in ("Year", "Age"))
    values = '<Values><Axis t="3"><Axis><Y t="40">0.2</Y></Axis></Axis></Values>'
    table = f"<XTbML><Table><MetaData>{axes}</MetaData>{values}</Table></XTbML>"
    cells = read(table, 'kind = "table"').cells
    assert cells[["age_from", "duration_from", "select"]].to_numpy().tolist() == [[40, 2, 0.2]]


def test_xtbml_tables_are_listed_by_what_tells_them_apart(refusal):
    ending = "Basis: Aggregate. Minimum Policy Duration: 1. Maximum Policy Duration: 30 and over."
    tables = "".join(
        f"<Table><MetaData><TableDescription>Lapses by {weight}. {ending}</TableDescription>"
        '<AxisDef id="Duration"/></MetaData><Values><Axis><Y t="1">0.1</Y></Axis></Values></Table>'
        for weight in ("policies", "amounts")
    )
    assert "1, policies; 2, amounts." in refusal(f"<XTbML>{tables}</XTbML>", 'kind = "table"')


def test_ine_population_at_1_july_serves_its_year(read, refusal):
    def files(*months):
        counts = "".join(f"0 años;1 de {month} de 2020;1.187.123\n" for month in months)
        deaths = "Edad;Periodo;Total\nMenores de 1 año;2020;487\n"
        return {"d": deaths, "e": f"Edad simple;Periodo;Total\n{counts}"}

    reading = read(files("julio"), PAIR)
    assert reading.cells.to_numpy().tolist() == [[0, 1, 2020, 1_187_123, 487]]
    assert not cautions(reading)
    assert "another time than mid-year" in cautions(read(files("enero"), PAIR))
    assert "several times a year" in refusal(files("enero", "julio"), PAIR)


def test_json_stat_axes_with_codes_for_names(read):
    axis = {"label": "age", "category": {"index": ["a", "b"], "label": {"a": "0", "b": "1+"}}}
    cube = {"id": ["Alder"], "dimension": {"Alder": axis}, "value": [3, 4]}
    cells = read(json.dumps(cube), 'kind = "table"').cells
    assert cells.to_numpy().tolist() == [[0, 1, 3], [1, inf, 4]]


def test_counts_within_a_year_are_not_added_into_its_exposure(refusal):
    counts = "age,date,members\n60,2020-04-01,100\n60,2020-10-01,100\n"
    assert "but no exposure" in refusal({"d": "age,year,deaths\n60,2020,1\n", "e": counts}, PAIR)


def test_sql_finds_a_label_however_each_file_spells_it(read):
    files = {"d": "age,sex,deaths\n60,Men,1\n60,Women,2\n", "e": "age,sex,exposure\n60,MALE,90\n"}
    sql = "select age, deaths, exposure from d join e using (age) where d.sex = 'male'"
    keys = f"path = {{ d = 'd', e = 'e' }}\nsql = \"{sql} and e.sex = 'male'\""
    assert read(files, keys).cells[["exposure", "events"]].to_numpy().tolist() == [[90, 1]]
