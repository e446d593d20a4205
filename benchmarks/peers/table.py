"""The rows that speed.py prints. A ratio is the peer's time over ours, so more is better."""

_LINE = "{:44}{:>10}  {:26}{:>10}{:>9}  {:>9}  {}"
HEADER = _LINE.format("work", "proxfed", "peer", "its time", "ratio", "target", "").rstrip()


def _time(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.{3 if seconds < 0.01 else 1}f} ms"


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def against(work: str, ours: float, peer: str, theirs: float, target: float) -> str:
    ratio = theirs / ours
    return _LINE.format(
        work, _time(ours), peer, _time(theirs), f"{ratio:.2f}", f"{target:g}", _verdict(ratio >= target)
    )


def under(work: str, ours: float, limit: float) -> str:
    return _LINE.format(work, _time(ours), "", "", "", f"< {limit:g} s", _verdict(ours < limit))


def above(work: str, ours: float, floor: str, theirs: float) -> str:
    remark = f"{ours / theirs:.1f} times the floor"
    return _LINE.format(work, _time(ours), floor, _time(theirs), f"{theirs / ours:.2f}", "none", remark)


def note(text: str) -> str:
    return f"    {text}"
