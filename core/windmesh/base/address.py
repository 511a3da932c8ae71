"""Network addresses as people write them: name:port, 192.0.2.1:port or [2001:db8::1]:port."""

import re
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import unquote, urlsplit

from windmesh.base.errors import InputError
from windmesh.base.setting import Form

DEFAULT_PORT = 7400
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[\w.-]+)):(?P<port>\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Address:
    """A host, by name or by IP address, and a port on it."""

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
    def is_name(self) -> bool:
        return self._ip is None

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


@dataclass(frozen=True)
class Proxy:
    """An HTTP CONNECT proxy. `login` is USER:PASSWORD, or empty, and no message may show it."""

    address: Address
    login: str = field(default="", repr=False)

    @classmethod
    def parse(cls, url: str) -> "Proxy":
        try:
            parts = urlsplit(url.strip())
            login, _, place = parts.netloc.rpartition("@")
            is_bare = parts.path in ("", "/") and not (parts.query or parts.fragment)
            if parts.scheme == "http" and is_bare:
                return cls(Address.parse(place), unquote(login))
        except ValueError:
            pass
        raise InputError(
            "Write the proxy as http://HOST:PORT or http://USER:PASSWORD@HOST:PORT, such as "
            '"http://proxy.example.org:3128". In a password, write / as %2F, ? as %3F and # as %23.'
        )


def _checked_proxy(url: str) -> str:
    Proxy.parse(url)
    return url


# As settings, both are checked and then held as text, an address in its one spelling.
PROXY = Form(str, _checked_proxy)
ADDRESS = Form(str, lambda text: str(Address.parse(text)))
