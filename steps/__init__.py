"""The steps of a build, free of Prefect, so that `check` and `build` share one path."""
