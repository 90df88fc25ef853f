import sys

from relac.cli._main import main

sys.exit(main())
