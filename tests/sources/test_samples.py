"""Files as statistical offices publish them give the totals that they print."""

import numpy as np
import pytest
from pytest import approx

TABLE = 'kind = "table"\n'
BY_SEX = 'by = ["sex"]\n'


def at(reading, measure, **place):
    cells = reading.cells
    [value] = cells.loc[np.logical_and.reduce([cells[k] == v for k, v in place.items()]), measure]
    return value


def rows(reading):
    return sum(reading.rows_read.values())


def test_wonder_leaves_out_ages_with_no_population(sample):
    reading = sample("cdc-wonder/us_2016_single_age_sex.txt", BY_SEX)
    assert reading.cells[["events", "exposure"]].sum().tolist() == [1_889_649, 316_747_182]
    assert rows(reading) == 204
    assert reading.exclusions == {"age not stated": 2, "exposure suppressed or not available": 32}


def test_wonder_deaths_of_all_ages(sample):
    keys = TABLE + "sql = 'select 0 as age, sum(deaths) as deaths from raw'"
    assert (
        at(sample("cdc-wonder/us_2016_single_age_sex.txt", keys), "deaths", age_from=0) == 2_744_248
    )


def test_wonder_total_row_is_no_age_and_code_1_is_under_one(sample):
    reading = sample("cdc-wonder/us_age_groups_with_total.txt")
    assert reading.cells["exposure"].sum() == 5_435_746_389
    assert reading.cells["events"].sum() + 4_234 == 44_915_066  # 4,234 are of unstated age.
    assert at(reading, "events", age_from=0, age_to=1) == 473_582
    assert reading.exclusions == {"a total over ages": 1, "age not stated": 1}


def test_wonder_suppressed_cells_are_not_zeros(sample):
    deaths = sample("cdc-wonder/san_diego_suppressed.txt", TABLE).cells["deaths"]
    assert (deaths.isna().sum(), deaths.sum()) == (32, 2_281)
    assert (deaths == 0).sum() == 7  # The eighth zero is of unstated age.
    counts = sample("cdc-wonder/san_diego_suppressed.txt")
    assert 1 not in counts.cells["age_from"].tolist()
    assert any("too high" in text for _, text in counts.notes)


def test_json_stat(sample):
    keys = TABLE + BY_SEX + 'where = "year = 2023"\nage_reached = true'
    reading = sample("eurostat/demo_mager_EL.json", keys)
    assert (rows(reading), reading.cells["value"].sum()) == (618, 127_169)
    assert reading.conventions.age_basis == "nearest"
    assert reading.cells[["age_from", "age_to"]].max().tolist() == [100, np.inf]


@pytest.mark.parametrize(
    ("file", "where", "size", "numbers", "value"),
    [
        ("demo_mlexpec.tsv.gz", "sex = 'F' and age = 'Y65' and year = 2017", 14_448, 439_014, 23.4),
        (
            "estat_hlth_dpe010.tsv",
            "lev_limit = 'SEV' and age = 'Y_GE65' and sex = 'T' and year = 2019",
            6_075,
            54_755,
            24.8,
        ),
    ],
)
def test_eurostat_tsv(sample, file, where, size, numbers, value):
    sql = f"select 0 as age, count(value) n, sum(value) filter (geo = 'ES' and {where}) v from raw"
    reading = sample(f"eurostat/{file}", f'{TABLE}sql = "{sql}"')
    assert (rows(reading), *reading.cells.loc[0, ["n", "v"]]) == (size, numbers, value)


def test_eurostat_csv_with_thousands_commas(sample):
    reading = sample("eurostat/demo_pjan_1_Data.csv", TABLE + BY_SEX)
    assert reading.cells["value"].sum() == 444_802_830
    assert len(reading.cells) + 2 == 204  # Two rows are of unknown age, and empty.


def test_sdmx_with_overlapping_bands(sample):
    keys = TABLE + "where = \"geo = 'ES' and year = 2020\"\noverlap = 'narrowest'"
    reading = sample("eurostat/estat_demo_pjangroup_filtered_en.csv.gz", keys)
    assert (rows(reading), reading.cells["obs_value"].sum()) == (25_529, 47_318_050)
    assert reading.cells["age_from"].max() == 85


def test_hmd_needs_only_its_two_paths(sample):
    paths = {"events": "hmd/GBR_Deaths_1x1.txt", "exposure": "hmd/GBR_Exposures_1x1.txt"}
    reading = sample(paths, BY_SEX)
    men = reading.cells.query("sex == 'male' and year == 2022")
    assert men[["events", "exposure"]].sum().tolist() == approx(
        [331_895.01, 33_109_779.10], abs=5e-3
    )
    assert list(reading.rows_read.values()) == [8_103, 8_103]
    assert (reading.cells["exposure"] == 0).sum() == 141
    assert set(reading.cells["sex"]) == {"female", "male"}


def test_hmd_bands_with_exposure_from_rates(sample):
    sql = """select year, age, sex, deaths, deaths / mx as exposure
             from d join m using (year, age, sex) where year = 2011 and mx > 0"""
    paths = {"d": "hmd/CAN_Deaths_5x1.txt", "m": "hmd/CAN_Mx_5x1.txt"}
    reading = sample(paths, f'{BY_SEX}sql = """{sql}"""')
    assert reading.cells["events"].sum() == approx(242_074)
    band = {"sex": "male", "age_from": 65, "age_to": 70}
    assert at(reading, "events", **band) / at(reading, "exposure", **band) == approx(0.014424)


def test_hmd_dots_are_missing(sample):
    reading = sample("hmd/CAN_Mx_5x1.txt", TABLE)
    assert 3 * rows(reading) - reading.cells[["female", "male", "total"]].count().sum() == 95


def test_hmd_life_tables_take_their_sex_from_the_title(sample):
    reading = sample("hmd/USA_?ltper_1x1.txt", TABLE + BY_SEX + 'where = "year = 2022"')
    assert list(reading.rows_read.values()) == [9_990, 9_990]
    for sex, q, e in (("female", 0.01112, 80.28), ("male", 0.01780, 74.88)):
        assert (
            at(reading, "qx", sex=sex, age_from=65),
            at(reading, "ex", sex=sex, age_from=0),
        ) == (q, e)


def test_ine_headings_over_two_rows(sample):
    cells = sample("ine/poblacion_56934_2024.xlsx", TABLE + BY_SEX).cells
    assert cells.groupby("sex")["value"].sum().to_dict() == {
        "female": 24_792_824,
        "male": 23_826_871,
    }
    assert cells["age_from"].nunique() == 106


def test_ine_sexes_indented_under_ages(sample):
    keys = "where = \"date = '2022-01-01' and sex = 'Ambos sexos'\"\noverlap = 'narrowest'"
    cells = sample("ine/poblacion_10256_1971-2022.xlsx", TABLE + keys).cells
    assert cells["value"].sum() == approx(47_432_893, abs=0.5)


@pytest.mark.parametrize(
    ("function", "per", "value"),
    [("Tasa de mortalidad", 1000, 0.013613338), ("Esperanza de vida", 1, 18.345846)],
)
def test_ine_decimal_commas(sample, function, per, value):
    keys = f"{TABLE}{BY_SEX}where = \"funciones = '{function}'\"\nper = {per}"
    reading = sample("ine/tablas_mortalidad_1991-2020.csv", keys)
    assert at(reading, "total", sex="Hombres", age_from=65, year=2020) == approx(value, rel=1e-12)
    assert rows(reading) == 18_000


def test_pc_axis_with_values_out_of_axis_order(sample):
    cells = sample("ine/padron_municipios_edad.px", TABLE + 'by = ["sexo", "municipios"]').cells
    assert (len(cells), cells["value"].sum()) == (6_588, 95_258)


def test_pc_axis_where_dots_mean_none(sample):
    keys = """by = ["region", "status"]
    where = "sexo = 'Esposas'"
    zero = [".."]
    columns.region = "Comunidad Autonoma de residencia del matrimonio"
    columns.status = "estado civil anterior de los conyuges"
    """
    reading = sample("ine/matrimonios_edad_14001.px", TABLE + keys)
    assert (rows(reading), reading.cells["value"].sum()) == (8_064, 162_743)


def test_inegi_columns_by_letter(sample):
    keys = """sheet = "02"
    by = ["entidad", "sexo"]
    columns = { entidad = "A", people = "D", disabled = "F" }
    where = "entidad <> 'Estados Unidos Mexicanos'"
    """
    reading = sample("inegi/cpv2020_b_eum_06_discapacidad.xlsx", TABLE + keys)
    unstated = sample(
        "inegi/cpv2020_b_eum_06_discapacidad.xlsx",
        TABLE + 'sheet = "02"\nrange = "A10:F1989"\nheader_rows = 0\n'
        'sql = "select 0 as age, count(*) n, sum(D) people, sum(F) disabled from raw '
        "where C = 'No especificado' and B <> 'Total' and A not like 'Estados%'\"",
    ).cells.loc[0]
    assert len(reading.cells) + unstated["n"] == 1_216
    assert reading.cells["people"].sum() + unstated["people"] == 126_014_024
    assert reading.cells["disabled"].sum() + unstated["disabled"] == 6_179_890


def test_a_surveys_states_by_letter(sample):
    keys = """kind = "survey"
    sheet = "02"
    by = ["entidad", "sexo"]
    columns = { entidad = "A", surveyed = "D", disabled = "F" }
    where = "entidad = 'Estados Unidos Mexicanos'"
    """
    file = "inegi/cpv2020_b_eum_06_discapacidad.xlsx"
    cells = sample(file, keys).cells
    table = sample(file, keys.replace('"survey"', '"table"')).cells
    assert cells.query("state == 'disabled'")["count"].sum() == table["disabled"].sum() > 6e6


def test_ons_sexes_side_by_side_and_sheets_stacked(sample):
    keys = TABLE + BY_SEX + 'sheet = "????-????"\ncolumns = { year = "sheet" }'
    reading = sample("ons/nationallifetables3yearuk.xlsx", keys)
    assert rows(reading) == 38 * 101
    assert at(reading, "qx", sex="male", age_from=65, year=2018) == 0.012025
    assert at(reading, "qx", sex="female", age_from=65, year=2018) == 0.007988


@pytest.mark.parametrize(
    ("table", "measure", "values", "at_65"),
    [
        (2024, "q", 110, 0.01971),
        (653, "q", 108, 0.022078),
        (2698, "q", 87, 0.03232),
        (34060, "q", 112, 0.0136967),
        (2583, "improvement", 106, 0.015),
    ],
)
def test_xtbml_by_age(sample, table, measure, values, at_65):
    reading = sample(f"xtbml/t{table}.xml", TABLE)
    assert (len(reading.cells), at(reading, measure, age_from=65)) == (values, at_65)


def test_xtbml_select_and_ultimate(sample):
    reading = sample("xtbml/t3265.xml", TABLE)
    assert reading.cells[["select", "ultimate"]].count().tolist() == [1_950, 103]
    assert at(reading, "select", age_from=65, duration_from=0) == 0.00179
    assert at(reading, "ultimate", age_from=65, duration_from=25) == 0.00688
    assert (reading.conventions.age_is, reading.conventions.duration_since) == ("entry", "issue")


def test_xtbml_scale_by_age_and_year(sample):
    reading = sample("xtbml/t3610.xml", TABLE)
    assert (len(reading.cells), (reading.cells["improvement"] < 0).sum()) == (8_686, 2_147)
    assert at(reading, "improvement", age_from=65, year=2020) == -0.0025


@pytest.mark.parametrize(
    ("file", "keys", "size", "totals"),
    [
        ("epi_pr.csv", 'columns = { age = "A" }', 200, {"x": 274_369, "n": 5_534_738}),
        (
            "epi_DMepi.csv",
            'columns = { age = "A", year = "P" }',
            4_200,
            {"x": 372_726, "d_dm": 169_555, "y_dm": 3_937_547.639},
        ),
    ],
)
def test_danish_register(sample, file, keys, size, totals):
    cells = sample(f"prevalence/{file}", TABLE + BY_SEX + keys).cells
    assert len(cells) == size
    assert cells[list(totals)].sum().to_dict() == approx(totals, abs=5e-4, rel=0)


def test_areas_are_added_up(sample):
    keys = 'columns = { events = "prev_num", exposure = "prev_denom" }'
    reading = sample("prevalence/disbayes_ihdengland.csv", keys)
    assert reading.cells[["events", "exposure"]].sum().tolist() == [517_010, 37_068_796]
    assert rows(reading) == 3_400


def test_bands_written_as_intervals(sample):
    reading = sample("prevalence/france_gali_eusilc.csv", TABLE + 'by = ["sex", "incap"]')
    [severe] = {label for label in reading.cells["incap"] if "moderate" not in label}
    place = {"sex": "female", "incap": severe, "year": 2024, "age_from": 85, "age_to": np.inf}
    assert (rows(reading), at(reading, "prevalence", **place)) == (2_736, approx(0.349, abs=5e-4))


def test_ages_across_and_sexes_stacked(sample):
    keys = TABLE + BY_SEX + "sheet = 'Graphique 2'\nwhere = \"A = 'Laver'\""
    reading = sample("prevalence/dd_vqs_tableau_etude_20180228.xlsx", keys)
    values = [at(reading, "value", sex=sex, age_from=85) for sex in ("Hommes", "Femmes")]
    assert values == approx([34.20, 41.64], abs=5e-3)


def test_insee_sheet_for_each_sex(sample):
    keys = TABLE + 'sheet = "T69*"\nby = ["sheet"]\nper = 100_000\nage_reached = true'
    reading = sample("prevalence/insee_fe_t69qmort.xlsx", keys)
    assert reading.cells.groupby("sheet").size().tolist() == [2_626, 2_626]
    assert at(reading, "value", sheet="T69qmortf", age_from=65, year=2019) == 0.00618
    assert at(reading, "value", sheet="T69qmorth", age_from=65, year=2019) == 0.01299


@pytest.mark.parametrize(
    ("sheet", "columns", "printed"),
    [
        ("Ex 1", 'age = "B", le = "J", dfle = "N"', [81.4152, 66.5732, 19.8660, 12.2951]),
        ("Ex 4", 'age = "A", le = "L", dfle = "P"', [81.3719, 66.5423, 19.8280, 12.2695]),
    ],
)
def test_old_excel(sample, sheet, columns, printed):
    keys = f'{TABLE}sheet = "{sheet}"\ncolumns = {{ {columns} }}'
    reading = sample("prevalence/sullivan_manual_jun2007.en.xls", keys)
    found = [at(reading, measure, age_from=age) for age in (0, 65) for measure in ("le", "dfle")]
    assert found == approx(printed, abs=5e-5)


def test_old_excel_errors(sample):
    keys = f'{TABLE}sheet = "Ex 4"\ncolumns = {{ age = "A", se = "W", variance = "AC" }}'
    reading = sample("prevalence/sullivan_manual_jun2007.en.xls", keys)
    found = [
        at(reading, measure, age_from=age) for measure in ("se", "variance") for age in (0, 65)
    ]
    assert found == approx([0.355173, 0.219138, 0.127493, 0.048321], abs=5e-7)


@pytest.mark.parametrize(
    ("file", "column", "size", "valueless"),
    [
        ("ine/matrimonios_edad_14001.px", "value", 8_064, 2_260),
        ("eurostat/estat_demo_pjangroup_filtered_en.csv.gz", "OBS_VALUE", 25_529, 2),
        ("hmd/CAN_Deaths_5x1.txt", "Total", 2_184, 0),
    ],
)
def test_rows_without_a_value(sample, file, column, size, valueless):
    sql = f"select 0 as age, count(*) n, count(*) - count({column}) gaps from raw"
    cells = sample(file, f'{TABLE}sql = "{sql}"').cells
    assert cells.loc[0, ["n", "gaps"]].tolist() == [size, valueless]


def test_sas_transport_keeps_its_zeros(sample):
    sql = "select RIDAGEYR as age, count(*) as n from DEMO group by 1"
    paths = {name: f"survey/{name}_J.xpt.gz" for name in ("DEMO", "DLQ", "PFQ")}
    reading = sample(paths, f'{TABLE}sql = "{sql}"')
    assert list(reading.rows_read.values()) == [9_254, 8_897, 8_421]
    assert at(reading, "n", age_from=0) == 357
