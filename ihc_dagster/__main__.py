import sys

from ihc_dagster.cli import main

sys.exit(main())
