"""The same as ``glmmnet experiment``."""

import sys

from glmmnet.cli import main

if __name__ == "__main__":
    sys.exit(main(["experiment", *sys.argv[1:]]))
