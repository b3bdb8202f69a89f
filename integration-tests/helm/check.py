"""Checks the chart and the GitHub Action without a cluster. Usage: check.py lint|run"""

import signal
import sys

import promises
import rehearsal

COMMANDS = {"lint": promises.check, "run": rehearsal.check}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in COMMANDS:
        sys.exit(__doc__)
    # As an exception, so that child processes are stopped on the way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    COMMANDS[sys.argv[1]]()
    print("ok")
