import sys

from ipresolve.cli import main

sys.exit(main())
