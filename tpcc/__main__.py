"""Runs the command line as `python -m tpcc`."""

from tpcc.cli import main

if __name__ == "__main__":
    main()
