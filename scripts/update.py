"""The same as ``glmmnet update``."""

import sys

from glmmnet.cli import main

if __name__ == "__main__":
    sys.exit(main(["update", *sys.argv[1:]]))
