"""Who may use the dashboard.

Any site that is open in a browser can make it send requests here. The Origin header gives such
requests away, and the Host header gives away a site that points its own name at this machine.
"""

import ipaddress
import re
import secrets
import socket
from collections.abc import Mapping

from rtbeam.errors import RtbeamError
from rtbeam.wording import option

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::[0-9]{1,5})?", re.ASCII)
_TOKEN = re.compile(r"[\w.~-]{16,256}", re.ASCII)


class Guard:
    """Decides on each request. Its arguments are those of `Dashboard`."""

    def __init__(
        self,
        host: str,
        *,
        open_network: bool = False,
        keyed: bool = False,
        token: str | None = None,
    ) -> None:
        self.host = "127.0.0.1" if host == "localhost" else host
        address = _address(self.host)
        self._is_local = address is not None and address.is_loopback
        self._is_every_address = address is not None and address.is_unspecified
        if not (self._is_local or open_network):
            raise RtbeamError(
                f"Other machines could reach a dashboard on {host}. Give {option('web')} only a "
                f"port, or add {option('open_network', True)}, and the page will ask for a token."
            )
        if token is not None and not _TOKEN.fullmatch(token):
            raise RtbeamError(
                "The dashboard's token (RTBEAM_WEB_TOKEN) must be 16 to 256 letters, digits, "
                "or the signs . _ ~ and -."
            )
        self.token = token or (secrets.token_urlsafe(24) if keyed or not self._is_local else None)
        # A scraper on this machine cannot know a token that is made up anew at each start.
        self.has_open_metrics = self._is_local and token is None

    def url(self, port: int) -> str:
        host = socket.gethostname() if self._is_every_address else self.host
        query = f"?token={self.token}" if self.token else ""
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/{query}"

    def objection(self, headers: Mapping[str, str]) -> str | None:
        """Return why a request cannot have come from our own page, or from a plain program."""
        host = headers.get("Host", "").lower()
        if not self._is_our_name(host):
            return "The Host header does not name this machine. Use the address that was printed."
        is_foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        is_link = headers.get("Sec-Fetch-Dest") == "document"
        origin = headers.get("Origin", f"http://{host}").lower()
        if origin not in (f"http://{host}", f"https://{host}") or (is_foreign and not is_link):
            return "Another site may not use this dashboard."
        return None

    def admits(self, offered: str) -> bool:
        if self.token is None:
            return True
        return secrets.compare_digest(offered.encode(errors="replace"), self.token.encode())

    def _is_our_name(self, header: str) -> bool:
        """The port is not compared, since a tunnel changes it."""
        if not (match := _HOST.fullmatch(header)):
            return False
        name = match[1] or match[2]
        if (address := _address(name)) is not None:
            return address.is_loopback or not self._is_local
        machine = socket.gethostname().lower()
        others = () if self._is_local else (self.host, machine, f"{machine}.local")
        return name in ("localhost", *others)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
