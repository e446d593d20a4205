"""How the agent says no."""


class Refusal(Exception):
    """The cause and the remedy. The command adds the host's name."""


def last_line(output: bytes) -> str:
    """Where programs put the cause of their failure."""
    lines = output.decode(errors="replace").strip().splitlines()
    return lines[-1].strip()[:300] if lines else "no message"
