import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windmesh.base.errors import InputError, PeerError
from windmesh.cluster.authority import Authority, new_key
from windmesh.cluster.fleet import Role
from windmesh.cluster.identity import Identity, Peer, peer_of, tls_name

AUTHORITY = Authority.create()
NORTH = AUTHORITY.identity("<i>Nørth & co", Role.FARM)
EAST = AUTHORITY.identity("east", Role.FARM)
NOW = time.time()


def verify(signer, farm=NORTH.name, data=b"key", now=NOW):
    EAST.verify(farm, signer.certificate, signer.sign(b"key"), data, now)


def test_a_signature_holds_only_for_its_data_and_while_the_certificate_does():
    verify(NORTH)
    with pytest.raises(PeerError, match="signature is not"):
        verify(NORTH, data=b"swapped key")
    with pytest.raises(PeerError, match="expired"):
        verify(NORTH, now=NORTH.expires_at + 1)
    with pytest.raises(PeerError, match="not valid yet"):
        verify(NORTH, now=0)


@pytest.mark.parametrize(
    ("signer", "message"),
    [
        (EAST, "is that of east"),
        (AUTHORITY.identity(NORTH.name, Role.OPERATOR), "operator"),
        (Authority.create().identity(NORTH.name, Role.FARM), "not from this cluster's authority"),
    ],
)
def test_no_one_else_can_sign_for_a_farm(signer, message):
    # Its own cluster accepts the certificate first, so a cached verdict must not carry over.
    Identity(signer.key_pem, signer.certificate_pem, signer.authority_pem)
    with pytest.raises(PeerError, match=message):
        verify(signer)


@pytest.mark.filterwarnings("ignore:Parsed a serial number")
@given(st.integers(0, 400), st.integers(1, 255), st.binary(max_size=80))
def test_damaged_certificates_and_signatures_are_peer_errors(place, flip, junk):
    damaged = bytearray(NORTH.certificate)
    damaged[place] ^= flip  # Within the signed part.
    for certificate, signature in [
        (bytes(damaged), NORTH.sign(b"")),
        (junk, NORTH.sign(b"")),
        (NORTH.certificate, junk),
    ]:
        with pytest.raises(PeerError):
            EAST.verify(NORTH.name, certificate, signature, b"", NOW)


def test_the_authority_is_not_a_member():
    with pytest.raises(PeerError):
        peer_of(AUTHORITY.certificate_pem)


def test_a_certificate_needs_its_own_key():
    with pytest.raises(InputError, match="another key"):
        Identity(new_key(), NORTH.certificate_pem, NORTH.authority_pem)


def test_grpc_verifies_both_ends_by_member_name():
    def greet(request, context):
        peer = peer_of(context.auth_context()["x509_pem_cert"][0])
        return repr(peer).encode()

    def call(expected):
        credentials = grpc.ssl_channel_credentials(
            EAST.authority_pem, EAST.key_pem, EAST.certificate_pem
        )
        options = {"grpc.ssl_target_name_override": tls_name(expected), "grpc.enable_http_proxy": 0}
        with grpc.secure_channel(f"127.0.0.1:{port}", credentials, options.items()) as channel:
            return channel.unary_unary("/test/Greet")(b"", timeout=20).decode()

    handlers = {"Greet": grpc.unary_unary_rpc_method_handler(greet)}
    with ThreadPoolExecutor(1) as pool:
        server = grpc.server(pool, [grpc.method_handlers_generic_handler("test", handlers)])
        pair = (NORTH.key_pem, NORTH.certificate_pem)
        port = server.add_secure_port(
            "127.0.0.1:0", grpc.ssl_server_credentials([pair], NORTH.authority_pem, True)
        )
        server.start()
        try:
            assert call(NORTH.name) == repr(Peer("east", Role.FARM))
            with pytest.raises(grpc.RpcError):
                call("south")
        finally:
            server.stop(None).wait()
