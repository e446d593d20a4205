"""A server and its sites, each a process, on loopback."""

from proxfed.transport.coordinator_keys import certify_cards
from proxfed.transport.key_folders import write_keys
from proxfed.transport.site_keys import make_site_keys
from tests.launcher import free_address
from tests.support import make_clients, train, write_config, write_csv

NAMES = ("a", "b", "c")


def make_roster(folder, names, group_size=None):
    for name in names:
        make_site_keys(folder, name)
    return certify_cards(folder, folder, ["127.0.0.1"], group_size, 365, regroup=False)[0]


class Federation:
    """With secure sums in `keys`, the sites make their own keys, and `join` passes the roster's fingerprint."""

    def __init__(self, launch, keys=None, tls=True, files=None):
        self.launch, self.folder, self.address, self.tls = launch, launch.folder, free_address(), tls
        self.out = self.folder / "out"
        if files is None:
            clients = dict(zip(NAMES, make_clients([40, 25, 60]), strict=True))
            files = {name: write_csv(self.folder / f"{name}.csv", *rows) for name, rows in clients.items()}
        self.files, self.keys = files, keys or {}
        privacy, self.roster = self.keys.get("privacy", {}), None
        if privacy.get("secure") or privacy.get("epsilon"):
            self.roster = make_roster(self.folder / "keys", files, privacy.get("group_size"))
        else:
            write_keys(self.folder / "keys", ["127.0.0.1"], [*files, "stranger"], 365)
        self.configure(self.keys)

    def configure(self, keys):
        self.keys = keys
        self.config = write_config(self.folder, self._with_sites(dict.fromkeys(self.files)))

    def serve(self, *more, prepare=None):
        arguments = ["serve", self.config, "--listen", self.address, "--out", self.out, *self._trust("server"), *more]
        return self.launch(*arguments, prepare=prepare)

    def join(self, name, *more, prepare=None, address=None):
        """Later options win, so `more` can replace any of these."""
        arguments = ["--site", name, "--data", self.files.get(name, self.folder / "a.csv"), *self._trust(name)]
        arguments += ["--roster", self.roster.fingerprint] if self.roster else []
        return self.launch("join", address or self.address, *arguments, *more, prepare=prepare)

    def join_all(self):
        return {name: self.join(name) for name in self.files}

    def in_one_process(self):
        return train(self._with_sites(self.files))

    def _with_sites(self, sites):
        return self.keys | {"data": {"sites": sites} | self.keys.get("data", {})}

    def _trust(self, name):
        return ["--keys", self.folder / "keys" / name] if self.tls else ["--insecure"]
