"""`gnssd replay` within the test's process.

engine = replay(tmp_path / "out", f"BKOK={capture}", navigation, only="tec,clock", start="2024-03-20")
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from gnssd.config.settings import replay_config
from gnssd.core.time import GpsTime
from gnssd.tools.replay import Replay


def replay(out, *files, config=None, only=None, start=None):
    """Returns the closed Engine. `config` is a file's Path, YAML text or a dict."""
    with TemporaryDirectory() as scratch:
        if isinstance(config, str | dict):
            text = config if isinstance(config, str) else yaml.safe_dump(config)
            config = Path(scratch, "gnssd.yaml")
            config.write_text(text)
        settings = replay_config(config, Path(out), only)
    job = Replay(
        [str(file) for file in files], settings, GpsTime.parse(start) if isinstance(start, str) else start
    )
    job.run()
    return job.engine
