import sys

from sdmc.cli.main import main

sys.exit(main())
