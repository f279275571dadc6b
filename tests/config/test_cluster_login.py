"""A node's logins and TLS, against a real broker."""

import asyncio
import base64
import json
import logging
import os
from contextlib import asynccontextmanager

import nkeys
import pytest
import trustme

from tests.support.cluster import NatsServer, Nodes, until
from tests.support.daemon import HOST

SECRET = "hush-hush"


@pytest.fixture
def connects(program, tmp_path, caplog):
    """Checks that each set of wrong keys is refused for its cause, and that the right ones are let in."""
    caplog.set_level(logging.DEBUG)

    @asynccontextmanager
    async def node(broker, keys):
        section = {"servers": broker.url, "role": "network"} | keys
        async with Nodes(tmp_path / "out", cluster=section, output={"folders": []}) as nodes:
            await nodes.start("centre")
            yield nodes["centre"].node
            shown = (await nodes.scrape("centre")).text + json.dumps(await nodes.status("centre"))
            assert SECRET not in shown + caplog.text + repr(nodes.config)

    async def check(settings, right, wrong):
        with NatsServer(program("nats-server"), tmp_path / "nats", settings) as broker:
            for keys, cause in wrong:
                caplog.clear()
                async with node(broker, keys) as refused:
                    await until(lambda: "no connection to" in caplog.text)
                    assert cause in caplog.text
                    assert not refused.connections
            async with node(broker, right) as admitted:
                await until(lambda: admitted.ownership.leases and admitted.is_active(), lambda: caplog.text)

    return lambda *arguments: asyncio.run(check(*arguments))


def test_a_user_and_a_password(connects, tmp_path):
    (file := tmp_path / "password").write_text(f"{SECRET}\n")
    wrong = {"username": "me", "password": f"{SECRET}!"}, "Authorization Violation"
    connects(
        f'authorization {{user: me, password: "{SECRET}"}}',
        {"username": "me", "password_file": file},
        [wrong],
    )


def test_a_token_and_tls_that_the_broker_lacks(connects, monkeypatch, tmp_path):
    monkeypatch.setenv("NATS_TOKEN", SECRET)
    trustme.CA().cert_pem.write_to_path(authority := tmp_path / "ca.pem")
    wrong = [({}, "Authorization Violation"), ({"token": SECRET, "ca_file": authority}, "secure connection")]
    connects(f'authorization {{token: "{SECRET}"}}', {"token_env": "NATS_TOKEN"}, wrong)


def test_tls_with_a_client_certificate(connects, tmp_path):
    authority, files = (
        trustme.CA(),
        {name: tmp_path / f"{name}.pem" for name in ("ca", "other", "server", "client")},
    )
    authority.cert_pem.write_to_path(files["ca"])
    trustme.CA().cert_pem.write_to_path(files["other"])
    for name in "server", "client":
        authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(files[name])
    settings = (
        'tls {{cert_file: "{server}", key_file: "{server}", ca_file: "{ca}", verify: true, timeout: 30}}'
    )
    right = {"ca_file": files["ca"], "certificate_file": files["client"]}
    wrong = [(right | {"ca_file": files["other"]}, "is not trusted"), ({"ca_file": files["ca"]}, "")]
    connects(settings.format_map(files), right, wrong)


def key_pair(prefix):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))


def jwt(issuer, subject, kind, **claims):
    def text(data):
        return base64.urlsafe_b64encode(data).decode().rstrip("=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "iat": 1, "jti": "x"}
    parts = {"typ": "JWT", "alg": "ed25519-nkey"}, body | {"nats": {"type": kind, "version": 2} | claims}
    signed = ".".join(text(json.dumps(part).encode()) for part in parts)
    return f"{signed}.{text(issuer.sign(signed.encode()))}"


def test_a_creds_file(connects, tmp_path):
    operator, user = key_pair(nkeys.PREFIX_BYTE_OPERATOR), key_pair(nkeys.PREFIX_BYTE_USER)
    system, account = key_pair(nkeys.PREFIX_BYTE_ACCOUNT), key_pair(nkeys.PREFIX_BYTE_ACCOUNT)
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = unlimited | dict.fromkeys(("conn", "mem_storage", "disk_storage", "streams", "consumer"), -1)
    settings = f"""
        operator: "{jwt(operator, operator, "operator")}"
        system_account: "{system.public_key.decode()}"
        resolver: MEMORY
        resolver_preload {{
            "{system.public_key.decode()}": "{jwt(operator, system, "account")}"
            "{account.public_key.decode()}": "{jwt(operator, account, "account", limits=limits)}"
        }}"""
    files = {}
    for name, seed in ("right", user.seed), ("wrong", key_pair(nkeys.PREFIX_BYTE_USER).seed):
        files[name] = tmp_path / f"{name}.creds"
        files[name].write_text(
            f"-----BEGIN NATS USER JWT-----\r\n{jwt(account, user, 'user', **unlimited)}\r\n"
            f"------END NATS USER JWT------\r\n\r\n-----BEGIN USER NKEY SEED-----\r\n{seed.decode()}\r\n"
            "------END USER NKEY SEED------\r\n"
        )
    connects(
        settings,
        {"creds_file": files["right"]},
        [({"creds_file": files["wrong"]}, "Authorization Violation")],
    )
