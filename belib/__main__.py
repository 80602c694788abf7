"""``python -m belib`` is the ``belib`` command."""

import sys

from belib.app.cli import main

if __name__ == "__main__":
    sys.exit(main())
