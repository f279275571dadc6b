"""A real Prometheus that scrapes a daemon on loopback."""

import json
from contextlib import contextmanager, suppress
from urllib.parse import quote

from tests.support.casters import free_port, started
from tests.support.daemon import HOST, fetch


@contextmanager
def prometheus(program, daemon_port, folder):
    """Gives a function from a query to its series, or to None while there is no answer."""
    target, port = {"targets": [f"{HOST}:{daemon_port}"]}, free_port()
    job = {"job_name": "gnssd", "scrape_interval": "2s", "static_configs": [target]}
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))

    def ask(query):
        with suppress(OSError):
            answer = fetch(f"http://{HOST}:{port}/api/v1/query?query={quote(query)}")
            return json.loads(answer)["data"]["result"]

    with started(program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb",
                 f"--web.listen-address={HOST}:{port}", cwd=folder):  # fmt: skip
        yield ask
