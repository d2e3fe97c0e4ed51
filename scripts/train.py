"""The same as ``glmmnet train``."""

import sys

from glmmnet.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
