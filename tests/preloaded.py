"""What the launcher's fork server loads once, so that no command has to. Importing it also fills numba's cache."""

import gc
import tempfile

from scipy import sparse

import proxfed.cli.commands
import proxfed.cli.institutions
import proxfed.cli.keys
import proxfed.cli.main
import proxfed.cli.serving
import proxfed.cli.staying
import proxfed.client.site
import proxfed.launch.serve
from tests.support import make_clients, train

dense = make_clients([10, 10])
for clients in (dense, make_clients([10, 10], classes=3), [(sparse.csr_array(X), y) for X, y in dense]):
    for name in ("scaffnew", "randprox-fl", "fedsmpm", "tamuna"):
        train({"algorithm": {"name": name}, "stop": {"rounds": 1}}, clients)

# A run folder has a plot, which needs fonts.
with tempfile.TemporaryDirectory() as out:
    proxfed.run({"data": {"builtin": "wine"}, "stop": {"rounds": 1}, "runtime": {"backend": "inprocess"}}, out=out)

# A command's garbage collection would otherwise touch, and so copy, every page that it shares with the fork server.
gc.freeze()
