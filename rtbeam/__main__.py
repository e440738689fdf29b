"""`python -m rtbeam` is the `rtbeam` command."""

from rtbeam.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
