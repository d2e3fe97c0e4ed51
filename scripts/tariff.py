"""The same as ``glmmnet tariff``."""

import sys

from glmmnet.cli import main

if __name__ == "__main__":
    sys.exit(main(["tariff", *sys.argv[1:]]))
