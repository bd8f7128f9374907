"""`python -m tngibbs` is the `tngibbs` command."""

from tngibbs.cli.app import main

if __name__ == "__main__":
    main()
