"""The `bcdg` command: arguments, progress and messages."""
