"""The designer's subcommands, which join `rtbeam` through entry points."""
