"""``python -m glmmnet``."""

import sys

from glmmnet.cli import main

if __name__ == "__main__":
    sys.exit(main())
