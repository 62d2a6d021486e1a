"""From files to aggregated cells."""
