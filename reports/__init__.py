"""The HTML report, its charts, and exports."""
