"""Keeps tests and benchmarks on this machine, and out of every other ROS graph on it."""

import contextlib
import errno
import os
import socket

_FIRST_PORT, _PORTS_APART, _PORTS_TRIED = 7400, 250, 60  # DDS derives its ports from the domain.
_claims = []


def _is_bound(port):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            return error.errno == errno.EADDRINUSE
    return False


def has_nodes(domain):
    first = _FIRST_PORT + _PORTS_APART * domain
    return any(map(_is_bound, range(first, first + _PORTS_TRIED)))


def claim_domain(candidates):
    """Return the first domain that has no node, and that no other test process has claimed."""
    for domain in candidates:
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            claim = stack.enter_context(socket.socket())
            claim.bind(("127.0.0.1", _FIRST_PORT + _PORTS_APART * domain))  # TCP: DDS uses UDP.
            if not has_nodes(domain):
                _claims.append(stack.pop_all())
                return domain
    raise RuntimeError("every ROS domain is in use")


def isolate():
    """Call before anything of ROS loads. Child processes also avoid the user's own domain."""
    users = os.environ.setdefault("MLAT_USERS_DOMAIN", os.environ.get("ROS_DOMAIN_ID", "0"))
    others = (domain for domain in range(101, 0, -1) if str(domain) != users.strip().lstrip("0"))
    os.environ["ROS_DOMAIN_ID"] = str(claim_domain(others))
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
