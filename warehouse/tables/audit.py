"""Tables that say what a version is, and who released it."""

from .declaration import Column, Table, flag, key, text, whole

VERSIONS = Table(
    "versions",
    "One row for each stored build.",
    (
        Column("created_at", "TIMESTAMP", "When it was stored, in UTC."),
        text("created_by", "The user who built it."),
        text("status", "passed, or held by a gate or for sign-off. Never changes."),
        text("fingerprint", "SHA-256 of inputs, settings, upstream versions, code and libraries."),
        text("output_hash", "SHA-256 of this row's other columns and of every result row."),
        text("study_text", "The study file as it was built."),
        text("gradua_version", "The release of Gradua that built it."),
        text("libraries", "JSON: versions of the numerical libraries, and a hash of the code."),
        text("flow_run_id", "The Prefect flow run that built it."),
        text("note", "What the builder said of it."),
        text("study_path", "Where the study file was when it was built."),
        text("corrections", "JSON: the names of the corrections that its release included."),
        Column("read_at", "TIMESTAMP", "When its build began to read, in UTC. NULL in format 1."),
    ),
    lead=(),
)

PROMOTIONS = Table(
    "promotions",
    "Every change or review of a study's current version. The highest sequence wins.",
    (
        key("sequence", "1, 2, ... within the study.", "INTEGER"),
        Column("promoted_at", "TIMESTAMP", "When the version became current, in UTC."),
        text("promoted_by", "The user who made it current."),
        text("reason", "Why."),
        text("chain_hash", "SHA-256 of this row, its version's output_hash and the row before."),
    ),
    lead=(),
)

APPROVALS = Table(
    "approvals",
    "Every approval of a version, by someone other than its builder.",
    (
        key("sequence", "1, 2, ... within the study.", "INTEGER"),
        Column("approved_at", "TIMESTAMP", "When it was approved, in UTC."),
        text("approved_by", "The user who approved it."),
        text("reason", "Why."),
        text("signature", "Base64: the approver's signature, if the study lists public keys."),
        whole("promotions", "The study's promotions until then. They show whose list decided."),
        text("chain_hash", "SHA-256 of this row and the row before."),
    ),
    lead=(),
)

LOGS = (PROMOTIONS, APPROVALS)
"""They grow after a version is stored, so its hash leaves them out."""

TABLES = (
    Table(
        "entries",
        "The study's entries, in the order in which they were built.",
        (
            Column("position", "INTEGER", "The order of building, from 0."),
            text("section", "Its section of the study file, such as sources or rates."),
            text("description", "The entry's own description."),
            text("settings", "JSON: the entry's keys, as the study gives them."),
            text("uses", "JSON: the names of the entries that it refers to."),
        ),
    ),
    Table(
        "segments",
        "Each segment of each entry, as one row for each of its by columns.",
        (key("key", "The by column."), text("value", "Its value.", required=True)),
    ),
    Table(
        "inputs",
        "The files behind each source.",
        (
            key("path", "Relative to the study file, or a URL."),
            text("sha256", "The hash of the file's bytes.", required=True),
            whole("bytes", "The file's size."),
            whole("rows_read", "Data rows in the file."),
            whole("rows_used", "Rows that reached the cells; NULL if sql hides which did."),
            text("credit", "Origin and licence."),
        ),
    ),
    Table(
        "exclusions",
        "Rows that were read and left out.",
        (key("reason", "Why they were left out."), whole("rows", "How many.")),
    ),
    Table(
        "lineage",
        "Tables taken from other studies.",
        (
            key("parent_study", "The study that published the table."),
            key("parent_version", "Its version.", "INTEGER"),
            key("parent_name", "The entry in that study."),
            flag(
                "inherits_rate",
                "Whether the rate's uncertainty, shape within the year and ultimate rate came too.",
            ),
        ),
    ),
    Table(
        "gates",
        "Conditions for release. A version with a failed gate is held.",
        (
            key("gate", "A required test's name, or a rule of release such as max_change or hold."),
            flag("passed", "Whether the gate let the version through."),
            text("detail", "What was measured, and against what."),
        ),
    ),
    Table(
        "notes",
        "Choices, assumptions and cautions that a reader of the results should know.",
        (
            text("kind", "choice, assumption or caution.", "choice", "assumption", "caution"),
            key("text", "The note."),
            text("topic", "A caution's cause, such as shock_year. It outlasts any rewording."),
        ),
    ),
    Table(
        "adjustments",
        "Whatever was moved to make a result valid.",
        (
            key("age", "The age at which it was moved.", "DOUBLE"),
            key("kind", "What was moved, and by which rule."),
            Column("size", "DOUBLE", "How far it was moved.", required=True),
            key("duration", "The duration at which it was moved, if one applies.", "DOUBLE"),
            key("year", "The year in which it was moved, if one applies.", "DOUBLE"),
        ),
    ),
)
