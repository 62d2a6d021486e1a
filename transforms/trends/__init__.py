"""Mortality trends: models by age, year and cohort, their forecasts, and tests of those."""
