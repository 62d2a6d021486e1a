import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradua import InputError
from gradua.transforms.segments import Segment, join_segments
from gradua.transforms.settings import parse_grid

RATE = '[rates.a]\nmu = 0.1\nages = "20-22"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no entries"),
        ("[rate.a]\nmu = 1", "rate: unknown key. Did you mean 'rates'?"),
        (RATE + "life_tabel = true", r"\[rates.a\]: life_tabel: .*Did you mean 'life_table'"),
        (RATE + 'fractional = "udf"', "fractional: .*Did you mean 'udd'"),
        ('[rates.a]\nmu = 1\nages = "30-20"', 'runs backwards. Write "20-30"'),
        (RATE + "max_change = true", "`max_change` takes a number"),
        ("[rates]\nmu = 1", r"Head it \[rates.NAME\]"),
        ('[rates.base]\nmu = 1\n[rates.b]\nmu = "bsae"', "Did you mean 'base'"),
        ('[rates.a]\nmu = "b"\n[rates.b]\nmu = "a"', "cycle: . -> . -> ."),
        ('[rates.a]\nmu = "2 * a"', "cycle: a -> a"),
        ("[rates.age]\nmu = 1", "already has a meaning"),
        ("[rates.Big]\nmu = 1", "cannot name an entry"),
        (RATE + "[models.a]\ntransitions.x.y = 1", "unique across sections"),
        ('name = "history"\n' + RATE, "uses that name itself"),
        ('name = "gradua"\n' + RATE, "named as the warehouse file"),
        ('name = "My study"\n' + RATE, "cannot name a study"),
        ("[rates.a]\nmu = 0,1", "line 2.*decimal point"),
        ("[rates.a]\nmu = “age”", "curly quotes"),
        ('[sources.a]\npath = "C:\\Users\\x.csv"', "in place of"),
        ('[sources.a]\npath = "trail.toml"', "no such file.*Did you mean 'trial.toml'"),
    ],
)
def test_a_faulty_study_gets_its_cause_and_fix(run_study, text, message):
    with pytest.raises(InputError, match=message):
        run_study(text)


def test_faults_in_separate_entries_come_together(run_study):
    with pytest.raises(InputError) as raised:
        run_study('[rates.a]\nmu = -1\nages = 1\n[rates.b]\nq = 2\nages = 1\n[rates.c]\nmu = "a"')
    assert [fault.split(": ")[1] for fault in raised.value.faults] == ["[rates.a]", "[rates.b]"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_notepad_is_read(run_study, tmp_path, encoding):
    (tmp_path / "notepad.toml").write_bytes(RATE.replace("\n", "\r\n").encode(encoding))
    assert run_study(tmp_path / "notepad.toml")["rates"]["mu"].tolist() == [0.1] * 3


def test_a_by_column_named_as_a_result_column_is_refused(run_study):
    with pytest.raises(InputError, match="'origin' is also the name of a result column"):
        run_study(
            '[sources.s]\npath = "s.csv"\nby = ["origin"]',
            {"s.csv": "origin,age,exposure,deaths\nx,1,1,1\n"},
        )


def test_a_formula_is_published_where_it_is_used(run_study):
    version = run_study(
        '[rates.law]\nmu = "0.001 * age"\n[rates.idle]\nmu = 1\n'
        '[models.m]\nages = "40-42"\ntransitions.alive.dead = "law"'
    )
    assert version.entry("law")["age"].tolist() == [40, 41, 42]
    assert "Give it ages" in version.rows("notes", "idle")["text"].item()


def test_a_range_includes_both_ends():
    assert parse_grid("20-22") == parse_grid([22, 20, 21]) == (20, 21, 22)


@given(st.dictionaries(st.text(min_size=1), st.text() | st.sampled_from(["%2C", "a,b=c"])))
def test_a_label_gives_its_segment_back(values):
    assert Segment.from_label(Segment.of(values).label) == Segment.of(values)


def test_segments_join_on_shared_columns_and_broadcast_over_the_rest():
    sexes = [Segment.of({"sex": sex}) for sex in "fm"]
    areas = [Segment.of({"area": area}) for area in "ns"]
    joined = join_segments([("a", sexes), ("b", areas), ("c", sexes), ("d", [Segment()])])
    assert [s.label for s in joined] == [f"area={a},sex={s}" for a in "ns" for s in "fm"]
    with pytest.raises(InputError, match="'sex=m' is in 'a' but not in 'b'"):
        join_segments([("a", sexes), ("b", sexes[:1])])
    with pytest.raises(InputError, match="Spell the column the same way"):
        join_segments([("a", sexes), ("b", [Segment.of({"Sex": "f"})])])
