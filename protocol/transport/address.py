"""Where the broker is: "host:port", with an IPv6 address in brackets."""

import ipaddress
import re
from dataclasses import dataclass

_IPV4 = re.compile(r"[0-9]+(\.[0-9]+){3}")
_FORM = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+):([0-9]{1,5})")


class ResolutionError(OSError):
    """An address cannot be resolved at present. The message says why, and what to check."""


@dataclass(frozen=True)
class Address:
    host: str
    port: int  # 0 means any free port, when listening

    @staticmethod
    def parse(text: str) -> "Address":
        match = _FORM.fullmatch(text.strip())
        if not match or int(match[2]) > 65535:
            raise ValueError("must be HOST:PORT, such as 192.0.2.1:5555")
        return Address("127.0.0.1" if match[1].lower() == "localhost" else match[1], int(match[2]))

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def is_ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def is_name(self) -> bool:
        return not self.is_ipv6 and not _IPV4.fullmatch(self.host)

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    def for_listening(self) -> "Address":
        """Use all interfaces, as the host may be multihomed or behind NAT. A loopback address is kept."""
        if self.is_loopback:
            return self
        return Address(ANY_HOST if self.is_ipv6 or self.is_name else ANY_IPV4_HOST, self.port)

    def resolve(self) -> list["Address"]:
        """Return the numeric addresses, or raise ResolutionError. IPv4 is first, as most brokers use it."""
        if not self.is_name:
            return [self]
        import socket  # imported late, to keep start-up quick

        try:
            found = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "not a valid name"
            raise ResolutionError(
                f"The host name {self.host} does not resolve ({cause}). Check its spelling, and the DNS."
            ) from None
        hosts = dict.fromkeys(str(entry[4][0]) for entry in found)
        addresses = (Address(bracketed(host), self.port) for host in hosts)
        return sorted(addresses, key=lambda address: address.is_ipv6)


def bracketed(host: str) -> str:
    """Put a bare IPv6 address in brackets, so that a port can follow it."""
    return f"[{host}]" if ":" in host and not host.startswith("[") else host


ANY_HOST, ANY_IPV4_HOST = "[::]", "0.0.0.0"  # the first listens for both IPv6 and IPv4
FREE_LOOPBACK_PORT = Address("127.0.0.1", 0)
