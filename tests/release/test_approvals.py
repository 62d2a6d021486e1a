"""Sign-off by a second person, with and without keys."""

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from gradua.steps.commands.verify import Audit

RULE = '[release]\napprovers = ["ana", "ben"]'


@pytest.fixture
def act_as(monkeypatch, project):
    """Become a user, and perhaps run a command."""

    def act(user, *arguments):
        monkeypatch.setenv("GRADUA_USER", user)
        return project.run(*arguments, "--reason", "Reviewed") if arguments else project

    return act


def list_failed_checks(project):
    findings = Audit.of(project.warehouse, "small", None, files=False).check_storage()
    return [finding.check for finding in findings if finding.passed is False]


def test_only_an_approver_who_did_not_build_it_releases_a_version(project, act_as):
    project.add(RULE)
    built = act_as("ana").build()

    assert built.held and "gradua approve small 1" in str(built)
    for user, command, words in [
        ("ana", "approve", "ana built it"),
        ("ANA", "approve", "built it"),
        ("eve", "approve", "not among its approvers"),
        ("ben", "promote", "needs the approval of ana or ben"),
    ]:
        refusal = act_as(user, command, "small", 1)
        assert refusal.status == 2 and words in refusal.err
    assert act_as("ben", "approve", "small", 1).status == 0
    assert project.sql("select version, approved_by from approvals") == [(1, "ben")]
    assert list_failed_checks(project) == []


def test_changing_the_rule_needs_the_old_approvers_and_a_rollback_needs_none(project, act_as):
    text = project.study.read_text()
    project.add(RULE)
    act_as("eve").build()
    act_as("ana", "approve", "small", 1)
    project.study.write_text(text + '[release]\napprovers = ["mal"]')
    assert act_as("eve").build().held
    assert act_as("mal", "approve", "small", 2).status == 2
    assert '["mal"]' in project.run("diff", "small", 1, 2).out
    project.study.write_text(text)
    assert act_as("eve").build().held
    assert act_as("eve", "promote", "small", 3).status == 2

    assert act_as("ben", "approve", "small", 3).status == 0
    assert act_as("eve", "promote", "small", 1).status == 0
    assert project.sql("select version from versions") == [(1,)]
    assert list_failed_checks(project) == []


def test_a_review_of_the_current_version_is_stored(project, act_as):
    act_as("ana").build()

    assert "already current" in act_as("ben", "promote", "small", 1).out
    assert "still current" in act_as("eve", "approve", "small", 1).out

    assert project.sql("select promoted_by from promotions order by 1") == [("ana",), ("ben",)]
    assert project.sql("select approved_by from approvals") == [("eve",)]
    assert project.warehouse.records()[0]["promoted_by"] == "ana"


def write_key(path, key):
    form = serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH
    path.write_bytes(key.private_bytes(*form, serialization.NoEncryption()))
    form = serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
    return key.public_key().public_bytes(*form).decode()


@pytest.mark.parametrize(
    "generate",
    [
        ed25519.Ed25519PrivateKey.generate,
        lambda: ec.generate_private_key(ec.SECP256R1()),
        lambda: rsa.generate_private_key(65537, 2048),
    ],
)
def test_a_signed_approval_needs_the_approvers_own_key(project, act_as, generate):
    public = {name: write_key(project.folder / name, generate()) for name in ("ana", "ben")}
    project.add("[release.approvers]\n" + "\n".join(f'{n} = "{k}"' for n, k in public.items()))
    act_as("ana").build()

    assert "--key" in act_as("ben", "approve", "small", 1).err
    assert "does not match" in act_as("ben", "approve", "small", 1, "--key", "ana").err
    assert "not an OpenSSH" in act_as("ben", "approve", "small", 1, "--key", "deaths.csv").err
    assert act_as("ben", "approve", "small", 1, "--key", "ben").status == 0
    assert list_failed_checks(project) == []

    project.tamper("update history.approvals set reason = 'Something else'")
    assert "approvals" in list_failed_checks(project)


def test_a_release_whose_approval_was_removed_fails_to_verify(project, act_as):
    project.add(RULE)
    act_as("ana").build()
    act_as("ben", "approve", "small", 1)
    project.tamper("delete from history.approvals")
    assert list_failed_checks(project) == ["approvals"]


@pytest.mark.parametrize(
    "statement",
    [
        "create or replace macro life_expectancy(a, b, c, d) as 20",
        "drop macro annuity_factor",
        "create macro pow(a, b) as 1",
    ],
)
def test_an_altered_macro_fails_to_verify(project, statement):
    project.build()
    project.tamper(statement)
    assert list_failed_checks(project) == ["macros"]


@pytest.mark.parametrize(
    ("rule", "words"),
    [("approvers = []", "names nobody"), ('approvers.ana = "ssh-rsa AAAA"', "public key")],
)
def test_a_bad_rule_is_refused(project, rule, words):
    project.add(f"[release]\n{rule}")
    assert words in project.run("check", project.study).err
