"""The command line: parse, call, print."""

from rbfgeoid.cli.commands import main

__all__ = ["main"]
