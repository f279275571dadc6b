"""The configuration file, as users write it."""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssd.config.plan import describe_plan
from gnssd.config.settings import configured_station, load_config, source_settings
from gnssd.core.errors import ConfigError

ROOT = Path(__file__).parents[2]
STATION = "stations:\n  ESBC:\n    source: ntrip://caster.example/ESBC\n"
FULL = """\
output: {directory: /var/lib/gnssd}
http: {listen: "127.0.0.1:9710"}        # /metrics
caster: {listen: "127.0.0.1:2101"}
stations:
  ESBC:
    source: ntrip://caster.example:2101/ESBC00DNK0
    position: [3582104.765, 532590.175, 5232755.143] # marker
    timing:
      phase_center: [3582105.29, 532589.73, 5232754.81]
      internal_delay_ns: {GPS C1: 31.0, GPS P1: 30.0, GPS P2: 25.0, GAL E1: 32.0, GAL E5a: 27.0}
      cable_delay_ns: 150.0
      reference_delay_ns: 40.0
baselines: [[AREQ, AREG]]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("config")


@pytest.fixture(scope="module")
def load(folder):
    def load(content, live=True):
        (folder / "gnssd.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(folder / "gnssd.yaml", live=live)

    return load


@pytest.fixture
def error_of(load, folder):
    def error_of(content):
        with pytest.raises(ConfigError) as caught:
            load(content)
        return str(caught.value).replace(f"{folder}/", "")

    return error_of


def test_position_and_delays_reach_the_station(load):
    config = load(FULL)
    settings = configured_station(config, "ESBC")
    assert settings.info.marker_m == (3582104.765, 532590.175, 5232755.143)
    assert settings.timing.phase_center_m == (3582105.29, 532589.73, 5232754.81)
    delays = settings.timing.delays
    assert (delays.internal_ns["GAL E5a"], delays.cable_ns, delays.reference_ns) == (27, 150, 40)
    assert (config.caster.listen, config.baselines) == (("127.0.0.1", 2101), [("AREQ", "AREG")])


def test_the_plan_warns_of_a_baseline_without_its_stations(load):
    warned = [line.split(": ")[1] for line in describe_plan(load(FULL)) if line.startswith("Warning")]
    assert warned == ["baselines"]


@pytest.mark.parametrize(
    "content",
    [
        FULL.replace("\n", "\r\n"),
        FULL.encode("utf-8-sig"),
        FULL.replace("\n", "\r\n").encode("utf-16"),
        FULL.encode("utf-16-be"),
        ("# สถานีกรุงเทพ\n" + FULL).encode("cp874"),
        ("# Esbjerg Havn, Færgevej\n" + FULL).encode("latin-1"),
        FULL.replace("\n", " \t\n"),
        FULL.replace(": ", ":\t"),
        FULL.replace("  ", "\xa0\xa0"),
        FULL.replace("stations", "Stations").replace("timing", "TIMING").replace("GPS C1", "gps  c1"),
        "---\n" + FULL.rstrip(),
        FULL + "products:\n",
    ],
    ids=range(12),
)
def test_a_file_saved_or_typed_another_way_means_the_same(load, content):
    assert load(content) == load(FULL)


@pytest.mark.parametrize("name", ["0759", "0755", "NO", "on", "1e10", "null"])
def test_a_name_that_looks_like_another_type_stays_a_name(load, name):
    assert list(load(STATION.replace("ESBC:", f"{name}:")).stations) == [name]


def test_a_guessed_code_page_gets_a_warning_only_where_it_matters(load, caplog):
    load((STATION + "# กรมแผนที่").encode("cp874"))
    load((STATION + "    agency: กรมแผนที่").encode("utf-16"))
    assert not caplog.text
    assert load((STATION + "    agency: กรมแผนที่").encode("cp874")).stations["ESBC"].agency == "กรมแผนที่"
    assert "gnssd.yaml:4: not UTF-8" in caplog.text


def test_merged_keys_give_way_to_a_stations_own(load):
    text = "stations:\n  A: &a {source: 'tcp://a.example:1', silence_s: 5}\n  B: {silence_s: 7, <<: *a}"
    station = load(text).stations["B"]
    assert (str(station.source), station.silence_s) == ("tcp://a.example:1", 7)


def test_an_antenna_type_may_carry_its_radome(load):
    config = load(STATION + "    antenna: {type: TRM57971.00     TZGD}")
    info = configured_station(config, "ESBC").info
    assert (info.antenna_type, info.antenna_radome) == ("TRM57971.00", "TZGD")


def test_paths_start_from_the_files_folder(load, folder):
    assert load(STATION).output.directory == folder / "gnssd-output"
    assert load(STATION + "output: {directory: ~/gnss}").output.directory == Path.home() / "gnss"


def test_only_the_daemon_needs_sources(load, error_of):
    assert list(load("stations:\n  ESBC:\n", live=False).stations) == ["ESBC"]
    assert error_of("stations:\n  ESBC:\n").startswith("gnssd.yaml:2: stations.ESBC.source: is missing")
    assert error_of("") == "gnssd.yaml:1: stations: no station is given"


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("    postion: [1, 2, 3]", '4: stations.ESBC.postion: unknown key (did you mean "position"?)'),
        ("    position: [55.49, 8.46, 59]", "4: stations.ESBC.position: is not on the Earth's surface"),
        (
            "    position: [3582104,7, 532590,1, 5232755,1]",
            "4: stations.ESBC.position: must be three",
        ),
        (
            "    Timing:\n      cable_delay_ns: 1,5",
            "5: stations.ESBC.timing.cable_delay_ns: must be a n",
        ),
        ("    timing: {cable_delay_ns: nan}", "4: stations.ESBC.timing.cable_delay_ns: must be a finite"),
        ("    timing: {internal_delay_ns: {L1: 3}}", "4: stations.ESBC.timing.internal_delay_ns.L1: unknown"),
        ("    timing: {internal_delay_ns: {GPS C1: 3, gps c1: 4}}", "4: stations.ESBC.timing.internal_d"),
        ("    timing: 5", '4: stations.ESBC.timing: must hold "key: value" lines'),
        ("    country: Thailand", "4: stations.ESBC.country: must be three letters"),
        ("    gga: maybe", "4: stations.ESBC.gga: must be true or false"),
        ("    ca_file: none.pem", "4: stations.ESBC.ca_file: there is no readable file none.pem"),
        ("    ca_file: ~no-such-user/ca", '4: stations.ESBC.ca_file: the home folder after "~" is unknown'),
        ('    ca_file: "a\\0"', "4: stations.ESBC.ca_file: holds a control character"),
        ("    password_env: GNSSD_UNSET", "4: stations.ESBC.password_env: that environment variable is not"),
        ("    password_file: none", "4: stations.ESBC.password_file: none: cannot be read"),
        ("    password: a\n    password_env: B", "5: stations.ESBC.password_env: password is given too"),
        ("    Source: tcp://a.example:1", "4: stations.ESBC.Source: is given twice"),
        ("  ESBC:", '4: "ESBC" is given twice, here and on line 2'),
        ("  esbc:", "4: stations.esbc: another station or stream has this name"),
        ("  ../up:", "4: stations.../up: a name is 1 to 32 letters"),
        ("  CUUT: {source: 'ntirp://a.example/M'}", '4: stations.CUUT.source: unknown scheme "ntirp" (use'),
        ("output: {folders: [rinx]}", '4: output.folders: unknown folder "rinx" (use rinex,'),
        ("output: {tec_interval_s: 7}", "4: output.tec_interval_s: must be 1, 2, 3"),
        ("http: {listen: localhost}", "4: http.listen: the port is missing"),
        ("products: {glonass_channels: {G01: 1}}", "4: products.glonass_channels.G01: must be a GLONASS"),
        (
            "products: {leap_seconds_file: gnssd.yaml}",
            "4: products.leap_seconds_file: gnssd.yaml:1: ",
        ),
        ("    position: [1, 2,\n    gga: true", "4: not valid YAML"),
        ("    agency: \x07", "4: not valid YAML: it holds a control character"),
    ],
)
def test_an_error_names_the_line_the_key_and_the_cause(error_of, addition, message):
    assert error_of(STATION + addition).startswith(f"gnssd.yaml:{message}")


def test_indenting_with_tabs_gets_advice(error_of):
    assert re.match(r"gnssd.yaml:4: .*indent with spaces", error_of(STATION + "\tgga: true"))


def test_faults_in_two_places_are_both_told(error_of):
    lines = error_of("http: {listen: x}\n" + STATION + "    gga: 7").splitlines()
    assert [line.split(": ")[0] for line in lines] == ["gnssd.yaml:1", "gnssd.yaml:5"]


@pytest.mark.parametrize(
    "addition",
    [
        *(f"    password: {start}hunter2" for start in ("*", "!", "!x!", "&", "#", "@", "%", "[", "'", "{")),
        "    password: [hunter2]",
        "    password:hunter2",
        "    password_env: hunter2",
        "  B: {password:hunter2}",
        "  B: {password=hunter2}",
        "  B: {source: 'ntrip://me:hunter2@a.example'}",
        "  B: {source: 'ntrip://me:hunter2/M'}",
        "  B: ntrip://me:hunter2@a.example/M",
        "  ntrip://me:hunter2@a.example/M:",
    ],
)
def test_a_mistyped_password_is_refused_and_not_repeated(error_of, addition):
    message = error_of(STATION + addition)
    assert message.startswith("gnssd.yaml:4: ")
    assert "hunter2" not in message


def test_the_plan_shows_no_password(load):
    plan = "\n".join(describe_plan(load(STATION.replace("//", "//me:hunter2@"))))
    assert "caster.example" in plan
    assert "hunter2" not in plan


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["", "\n", "\r\n", " \t\n\n"])
def test_a_password_file_may_come_from_any_editor(load, folder, encoding, end):
    (folder / "secret").write_bytes(f"pä ss#1{end}".encode(encoding))
    assert source_settings(load(STATION + "    password_file: secret").stations["ESBC"]).password == "pä ss#1"


@pytest.mark.parametrize("content", ["", "me\nhunter2\n", "x" * 100_000], ids=["empty", "two lines", "huge"])
def test_a_password_file_holds_one_line(error_of, folder, content):
    (folder / "secret").write_text(content)
    assert error_of(STATION + "    password_file: secret").endswith("the password alone, on one line")


def test_a_password_may_come_from_the_environment(load, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter2")
    assert source_settings(load(STATION + "    password_env: SECRET").stations["ESBC"]).password == "hunter2"


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(ALIASES, "aliases"), ("a: &a [*a]", "levels"), ("[" * 1000, "levels"), ("#\n" * 2**23, "8 MiB")],
    ids=["aliases", "a loop", "nesting", "size"],
)
def test_a_file_past_the_limits_is_refused(error_of, content, cause):
    assert cause in error_of(content)


@given(st.integers(0, len(FULL)), st.integers(0, 20), st.text("\n\t :-[]{}&*!#'\"<,.a1é\0", max_size=4))
def test_a_damaged_file_loads_or_gets_a_message_with_a_line(load, at, cut, insert):
    message = "gnssd.yaml:1: "
    try:
        load(FULL[:at] + insert + FULL[at + cut :])
    except ConfigError as error:
        message = str(error)
    assert re.search(r"gnssd.yaml:\d+: ", message)
