"""Records which pads cover which message, and finds from that alone what a server could read."""

import hashlib
import json
import os
import signal
from collections import defaultdict

from proxfed.aggregation.secure import masker
from proxfed.aggregation.secure.group_sum import GroupSum


def record_pads(path, patch=setattr, fatal=None):
    """For workers with one client each. The process is killed once it has made so many messages."""
    pads, keystream, pack, now, made = masker.Masker.pads, masker.keystream, GroupSum.pack, {}, []

    def noting_pads(self, *arguments):
        now.update(name=self.credentials.name, keys=[])
        return pads(self, *arguments)

    def noting_keystream(key, size):
        now["keys"].append(key.hex())
        return keystream(key, size)

    def noting_pack(self):
        made.append(message := pack(self))
        with path.open("a") as file:
            file.write(json.dumps(now | {"message": hashlib.sha256(message).hexdigest()}) + "\n")
        if len(made) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        return message

    patch(masker.Masker, "pads", noting_pads)
    patch(masker, "keystream", noting_keystream)
    patch(GroupSum, "pack", noting_pack)


def readable_sets(path):
    """The senders of each set of messages whose pads all cancel. It fails if a site has used a pad twice."""
    messages, with_key = [json.loads(line) for line in path.read_text().splitlines()], defaultdict(list)
    for place, message in enumerate(messages):
        for key in message["keys"]:
            with_key[key].append(place)
    for places in with_key.values():
        senders = [messages[place]["name"] for place in places]
        assert len(set(senders)) == len(senders) <= 2, "a pad covers two messages of one site"
    found, unseen = [], set(range(len(messages)))
    while unseen:
        linked = [unseen.pop()]
        for place in linked:
            more = {other for key in messages[place]["keys"] for other in with_key[key]} & unseen
            unseen -= more
            linked += more
        if all(len(with_key[key]) == 2 for place in linked for key in messages[place]["keys"]):
            found.append(tuple(sorted(messages[place]["name"] for place in linked)))
    return found
