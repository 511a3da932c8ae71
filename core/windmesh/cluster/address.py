"""Network addresses as people write them: name:port, 192.0.2.1:port or [2001:db8::1]:port."""

import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address

from windmesh.base.errors import InputError

DEFAULT_PORT = 7400
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[\w.-]+)):(?P<port>\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text.strip())
        if match and 0 < int(match["port"]) < 65536:
            host, port = match["ipv6"] or match["host"], int(match["port"])
            try:
                return cls(str(ip_address(host)), port)
            except ValueError:
                if match["host"] and not host.replace(".", "").isdigit():
                    return cls(host.lower(), port)
        raise InputError(
            f"{text!r} is not an address. Write HOST:PORT with a port from 1 to 65535, such as "
            "farm.example.org:7400, 192.0.2.1:7400 or [2001:db8::1]:7400."
        )

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return self._ip.is_loopback if self._ip else self.host == "localhost"

    @property
    def is_wildcard(self) -> bool:
        return self._ip is not None and self._ip.is_unspecified

    @property
    def from_own_host(self) -> "Address":
        """Where a server that listens here is reached from its own machine."""
        return Address("127.0.0.1", self.port) if self.is_wildcard else self

    @property
    def _ip(self) -> IPv4Address | IPv6Address | None:
        try:
            return ip_address(self.host)
        except ValueError:
            return None
