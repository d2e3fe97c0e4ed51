"""The same as ``glmmnet benchmark``."""

import sys

from glmmnet.cli import main

if __name__ == "__main__":
    sys.exit(main(["benchmark", *sys.argv[1:]]))
