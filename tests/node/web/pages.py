"""Nodes that serve HTTP, and requests to them."""

import json
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from windmesh_cli.setup.ports import free_ports


@dataclass
class Answer:
    status: int
    headers: Message
    body: bytes

    def json(self):
        assert self.headers.get_content_type() == "application/json"
        return json.loads(self.body)


def start_with_page(local, name):
    """Start a member with --http, and return the port."""
    port = next(free_ports())
    local.start(name, "--http", str(port))
    return port


def fetch(port, path, method="GET", headers=None):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
    finally:
        connection.close()


def metrics(port):
    """Each sample's value, by its name, or by its name and its labels' values."""
    families = text_string_to_metric_families(fetch(port, "/metrics").body.decode())
    return {
        (s.name, *s.labels.values()) if s.labels else s.name: s.value
        for family in families
        for s in family.samples
    }
