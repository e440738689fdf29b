"""The `rtbeam` command: one module for each subcommand."""
