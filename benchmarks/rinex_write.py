"""The processor time that the RINEX archive takes per epoch, on a simulated station at 1 Hz."""

import tempfile
import time
from pathlib import Path

from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.export.rinex import ObservationArchive, RinexSettings
from gnssd.simulate.network import Network, Options
from gnssd.simulate.sites import THAILAND

site, start = THAILAND[0], GpsTime.from_calendar(2024, 3, 20, 6)
network = Network([site], start, 0, Options())
epochs = [network.step(start + second).epochs[site.name] for second in range(900)]

with tempfile.TemporaryDirectory() as folder:
    archive = ObservationArchive(
        Path(folder),
        site.name,
        RinexSettings(),
        LeapSeconds(),
        GlonassChannels(),
        from_stream=True,
        on_closed=print,
    )
    began_s = time.process_time()
    for count, epoch in enumerate(epochs):
        archive.add(epoch)
        if count % 10 == 0:
            archive.flush()
    archive.close()
    spent_s = time.process_time() - began_s

print(f"{spent_s / len(epochs) * 1e3:.2f} ms per epoch of {len(epochs[0])} signals, with a flush every 10")
