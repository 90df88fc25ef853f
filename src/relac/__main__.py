import sys

from relac.cli.main import main

sys.exit(main())
