"""Why an actor ended, in plain words. Ray's own messages speak of actors and of nodes' ids."""

from ray import exceptions

from proxfed.memory import shortage

LOST = "it is down or cut off, or its Ray has ended"


def cause_of(error: Exception, node: str | None) -> str:
    """`node` is the name of the actor's host, unless Ray has only this machine."""
    text, host = str(error).strip(), f"host {node}" if node else "this machine"
    if isinstance(error, exceptions.OutOfMemoryError):
        return f"Ray's memory monitor killed it, because {host} is low on memory"
    if isinstance(error, exceptions.ActorUnschedulableError | exceptions.NodeDiedError) or "node has died" in text:
        return f"{host} is lost: {LOST}"
    if isinstance(error, exceptions.ActorUnavailableError):
        return f"the connection to it on {host} broke"
    if isinstance(error, exceptions.RayTaskError) and shortage(error.cause):
        return f"it ran out of memory on {host}"
    if "SYSTEM_ERROR" in text:
        return f"it crashed on {host} or was killed there, perhaps for want of memory"
    # Ray's messages end with the cause.
    return f"on {host}: {text.splitlines()[-1]}"


def details_of(error: Exception) -> str:
    """To end the error of a run that gives up. The monitor says who holds the memory, and which variables govern it."""
    return f". Ray's own message follows.\n{error}" if isinstance(error, exceptions.OutOfMemoryError) else ""
