"""The same as ``glmmnet predict``."""

import sys

from glmmnet.cli import main

if __name__ == "__main__":
    sys.exit(main(["predict", *sys.argv[1:]]))
