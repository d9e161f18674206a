import sys

from dpset_beam._cli import main

if __name__ == "__main__":
    sys.exit(main())
