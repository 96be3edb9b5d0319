"""``python -m geocub``"""

import sys

from geocub.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
