"""How the agent says no."""


class Refusal(Exception):
    """The cause and the remedy. The command adds the host's name."""


def last_line(output: bytes, most: int = 300) -> str:
    """Where programs put the cause of their failure."""
    lines = output.decode(errors="replace").strip().splitlines()
    return lines[-1].strip()[:most] if lines else "no message"
