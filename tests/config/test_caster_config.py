import socket

import pytest

from gnssd.config.caster_settings import access_of, has_caster
from gnssd.config.plan import describe_plan
from gnssd.config.settings import load_config
from gnssd.core.errors import ConfigError
from tests.support.caster_rig import HOST, centre, cheap_hash

STATION = "stations:\n  A: {source: 'tcp://a.example:1'}\n"
HASH = f"password_hash: {cheap_hash('hunter2')}"
TO = "to: 'ntrip://me:hunter2@b.example/B'"


@pytest.fixture
def load(tmp_path):
    def load(addition):
        (tmp_path / "gnssd.yaml").write_text(STATION + addition)
        return load_config(tmp_path / "gnssd.yaml", live=True)

    return load


def test_the_caster_runs_only_when_asked_for_and_then_on_loopback(load):
    assert not has_caster(load(""))
    plan = "\n".join(describe_plan(load(f"caster: {{push: {{A: {{{TO}}}}}}}")))
    assert "Caster at ntrip://127.0.0.1:2101: 0 user(s)\n  public: A, NEAR, VRS, VTEC, KLOBUCHAR" in plan
    assert "Push of A to ntrip://b.example:2101/B" in plan
    assert "Warning" not in plan
    assert "anybody on the network" in describe_plan(load("caster: {listen: '0.0.0.0:2101'}"))[-1]


def test_a_first_user_closes_all_that_is_not_named_public(load):
    users = f"users: {{Me: {{{HASH}, read: 'V*'}}}}"
    closed, opened = (access_of(load(f"caster: {{{users}{more}}}").caster) for more in ("", ", public: [A]"))
    assert [closed.is_public("A"), opened.is_public("A"), opened.is_public("VRS")] == [False, True, False]
    assert [closed.allows(closed.users["Me"], name, upload=False) for name in ("VRS", "A")] == [True, False]


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        (
            "caster: {users: {me: {password_hash: hunter2, read: A}}}",
            "me.password_hash: must be the whole line",
        ),
        (
            "caster: {users: {me: {password: hunter2}}}",
            'me.password: unknown key (did you mean "password_hash"?',
        ),
        (f"caster: {{users: {{me: {{{HASH}}}}}}}", "me.read: is missing"),
        (f"caster: {{users: {{'me:hunter2': {{{HASH}, read: A}}}}}}", 'no ":"'),
        (f"caster: {{users: {{me: {{{HASH}, read: [vrs]}}}}}}", 'me.read: no mountpoint matches "vrs"'),
        (f"caster: {{users: {{me: {{{HASH}, upload: A}}}}}}", "me.upload: no station with `source: upload`"),
        ("caster: {public: [B]}", 'caster.public: no mountpoint matches "B"'),
        ("  B: {source: upload}", "stations.B.source: nobody may upload it"),
        ("  B: {source: upload, password: hunter2}", "remove the login here"),
        (
            "  VRS: {source: 'tcp://a.example:1'}\ncaster: {}",
            "stations.VRS: the caster has a mountpoint of this",
        ),
        (f"caster: {{push: {{B: {{{TO}}}}}}}", "push.B.mountpoint: must be a station or one of NEAR"),
        (f"caster: {{push: {{VRS: {{{TO}}}}}}}", "push.VRS.position: is needed"),
        (
            "caster: {push: {A: {to: 'tcp://b.example:1'}}}",
            "push.A.to: must be an address that begins with ntrip",
        ),
        (f"caster: {{push: {{A: {{{TO}, password_file: none}}}}}}", "push.A.password_file: "),
        ("caster: {tls: {listen: '127.0.0.1:1'}}", "tls.certificate_file: is missing"),
        ("caster: {tls: {listen: '127.0.0.1:1', certificate_file: none}}", "none: cannot be read"),
        ("caster: {tls: {listen: '127.0.0.1:1', certificate_file: gnssd.yaml}}", "must hold a certificate"),
    ],
    ids=range(17),
)
def test_an_error_names_the_line_and_the_key_but_no_password(load, addition, message):
    with pytest.raises(ConfigError, match=r"gnssd\.yaml:3: ") as caught:
        load(addition)
    assert message in str(caught.value)
    assert "hunter2" not in str(caught.value)


async def test_a_taken_port_stops_the_start(tmp_path):
    with socket.create_server((HOST, 0)) as taken:
        listen = f"{HOST}:{taken.getsockname()[1]}"
        with pytest.raises(
            ConfigError, match=f"caster.listen: cannot listen on {listen}: address already in use"
        ):
            async with centre(tmp_path, ["A"], listen=listen):
                pass


def test_two_stations_may_not_have_one_id(tmp_path):
    stations = "".join(f"  {name}: {{source: 'tcp://a.example:1', station_id: 7}}\n" for name in "AB")
    (tmp_path / "gnssd.yaml").write_text(f"stations:\n{stations}")
    with pytest.raises(ConfigError, match=r"gnssd.yaml:3: stations.B.station_id: A has this ID"):
        load_config(tmp_path / "gnssd.yaml", live=True)
