"""What the launcher's fork server loads once, so that no command has to."""

import proxfed.cli.commands
import proxfed.cli.institutions
import proxfed.cli.main
import proxfed.client.site
import proxfed.report.plot  # noqa: F401
from tests.support import make_clients, train

for name in ("scaffnew", "fedsmpm", "tamuna"):
    keys = {"algorithm": {"name": name}, "stop": {"rounds": 1}}
    train(keys, make_clients([10, 10]))
