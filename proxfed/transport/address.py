"""HOST:PORT."""

import ipaddress
import re
from typing import Any, NamedTuple

from proxfed.errors import InputError

HOST_NAME = r"[A-Za-z0-9_](?:[A-Za-z0-9_-]{0,62})(?:\.[A-Za-z0-9_-]{1,63})*"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = re.fullmatch(rf"(?:\[([0-9A-Fa-f:.]+)\]|({HOST_NAME})):([0-9]{{1,5}})", text.strip())
        if not match or int(match[3]) > 65535:
            raise InputError(f"'{text}' is not HOST:PORT; write it like server.example.org:7443 or [::1]:7443")
        return cls(match[1] or match[2], int(match[3]))

    @classmethod
    def of_socket(cls, name: Any) -> "Address":
        """A socket that takes both families writes an IPv4 address as one of IPv6."""
        host = str(name[0]).partition("%")[0]
        return cls(host.removeprefix("::ffff:") if "." in host else host, name[1])

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
