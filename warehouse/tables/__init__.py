"""Every table of the warehouse, declared once."""

from . import audit, contracts, models, prevalence, rates, sources, treaties

RESULTS = {
    table.name: table
    for area in (audit, sources, rates, prevalence, models, contracts, treaties)
    for table in area.TABLES
}
"""The tables that a build fills."""

TABLES = {table.name: table for table in (audit.VERSIONS, audit.PROMOTIONS)} | RESULTS
