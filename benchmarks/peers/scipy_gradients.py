"""All clients' gradients, with two sparse products per client."""

from peers.shards import Floats, Shard


def gradients(shards: list[Shard], x: Floats) -> list[Floats]:
    return [shard.gradient(x) for shard in shards]
