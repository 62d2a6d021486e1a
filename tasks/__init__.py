"""One Prefect task for each kind of step."""
