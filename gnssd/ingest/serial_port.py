"""Serial ports. Opening and closing one can take seconds, so both happen in a thread."""

from __future__ import annotations

import asyncio
import errno
import termios
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress

import serial
from serial_asyncio import connection_for_serial

from gnssd.core.address import SerialAddress
from gnssd.ingest.link import Link, LinkError, describe

_CAUSES = {
    errno.EWOULDBLOCK: "another program has locked it",
    errno.EACCES: "permission denied (add the service's user to the port's group, usually dialout)",
}


class _Port(serial.Serial):  # type: ignore[misc]
    """Keeps the transport from draining and closing the port on the event loop."""

    def flush(self) -> None:
        pass

    def close(self) -> None:
        pass

    def release(self) -> None:
        if self.is_open:
            # The kernel would wait for output that flow control holds back.
            with suppress(termios.error):
                self.reset_output_buffer()
        with suppress(OSError):
            super().close()


@asynccontextmanager
async def open_serial(address: SerialAddress) -> AsyncIterator[Link]:
    """Opens the path anew each time, since a replugged receiver may be another device behind it."""
    bits, parity, stop_bits = tuple(address.framing)
    port = _Port(
        baudrate=address.baud,
        bytesize=int(bits),
        parity=parity,
        stopbits=int(stop_bits),
        rtscts=address.flow == "rtscts",
        exclusive=True,  # two readers would each get half of the bytes
    )
    port.port = address.path
    link = Link("the device has gone")
    loop = asyncio.get_running_loop()
    # One worker, so that the release follows the opening even if that was cancelled half-way.
    worker = ThreadPoolExecutor(1, "serial")
    try:
        try:
            await loop.run_in_executor(worker, port.open)
            await connection_for_serial(loop, lambda: link, port)
        except OSError as error:
            cause = _CAUSES.get(error.errno or 0) or describe(error)
            raise LinkError(f"cannot open the port: {cause}") from error
        except (ValueError, termios.error) as error:
            raise LinkError(f"the port does not take these settings: {error}") from error
        # The transport introduces itself to the link on the loop's next turn.
        await asyncio.sleep(0)
        yield link
    finally:
        link.close()
        released = loop.run_in_executor(worker, port.release)
        worker.shutdown(wait=False)
        await asyncio.shield(released)
