"""Bandwidths and delays, as people type them. A bare number is refused, since its unit would be a guess."""

import re

_NUMBER = r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?"
# Only a capital B alone means bytes: 8 Mb/s and 8 mbps are 1 MB/s.
_BANDWIDTH = re.compile(
    rf"(?P<number>{_NUMBER}) *(?P<prefix>(?i:[kmgt]i?))?(?P<unit>(?i:bits?|bytes?|b))(?i:/s|/sec|ps)?", re.ASCII
)
_DELAY = re.compile(rf"(?P<number>{_NUMBER}) *(?P<unit>[a-z\xb5\u03bc]*)")
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\xb5s", "\u03bcs", "usec"), 1e-6),
}


def bytes_per_second(text: str) -> float:
    if match := _BANDWIDTH.fullmatch(text.strip()):
        prefix, unit = (match["prefix"] or "").lower(), match["unit"]
        power = "kmgt".index(prefix[0]) + 1 if prefix else 0
        rate: float = float(match["number"]) * (1024 if prefix.endswith("i") else 1000) ** power
        rate /= 1 if unit == "B" or unit.lower().startswith("byte") else 8
        if 1e-3 <= rate <= 1e18:
            return rate
    raise ValueError("should be a positive bandwidth with its unit, such as 10 Mbit/s or 500 kB/s")


def seconds(text: str) -> float:
    if match := _DELAY.fullmatch(text.strip().lower()):
        number = float(match["number"])
        if number <= 1e9 and (match["unit"] in _SECONDS or (number == 0 and not match["unit"])):
            return number * _SECONDS.get(match["unit"], 0.0)
    raise ValueError("should be a time with its unit, such as 20 ms or 0.5 s")
