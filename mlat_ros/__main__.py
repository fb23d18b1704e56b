import sys

from mlat_ros.cli.main import main

sys.exit(main())
