"""The program of the second process. It warms up, and then does each piece of work that comes on its input."""

import pickle
import sys
from contextlib import suppress

from rbfgeoid.support.machine import collect_rarely


def serve() -> None:
    collect_rarely()
    from matplotlib.figure import Figure

    from rbfgeoid.report import page  # noqa: F401
    from rbfgeoid.report.style import rendered

    (figure := Figure()).add_subplot()
    for kind in ("png", "pdf"):
        rendered(figure, kind)
    with suppress(EOFError):
        while True:
            pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)
            sys.stdout.flush()


if __name__ == "__main__":
    serve()
