"""The work behind each command, free of the command line."""
