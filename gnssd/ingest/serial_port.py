"""Serial ports. Opening and closing one can take seconds, so both happen in a thread."""

from __future__ import annotations

import asyncio
import errno
import fcntl
import os
import stat
import termios
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import serial
from serial_asyncio import connection_for_serial

from gnssd.core.address import SerialAddress
from gnssd.ingest.link import Link, LinkError, describe

_CAUSES = {
    errno.EWOULDBLOCK: "another program has locked it",
    errno.EBUSY: "another program has locked it",
    errno.EACCES: "permission denied (add the service's user to the port's group, usually dialout)",
}
_PSEUDO_TERMINALS = "/dev/pts/"
_FEWEST_STOLEN_READS = 3
_MOST_EMPTY_READS = 100


class _Port(serial.Serial):  # type: ignore[misc]
    """Keeps the transport from draining and closing the port on the event loop."""

    stolen_reads = 0  # the port had bytes, and they were gone when they were to be read
    _empty_reads = 0  # in a row

    def claim(self) -> None:
        self.open()
        # Most programs ignore the advisory lock. A pseudo-terminal would stay exclusive after a crash.
        if not os.ttyname(self.fd).startswith(_PSEUDO_TERMINALS):
            fcntl.ioctl(self.fd, termios.TIOCEXCL)

    def read(self, size: int = 1) -> bytes:
        """For a readable port. pyserial would call it unplugged if another reader got the bytes first."""
        try:
            if data := os.read(self.fd, size):
                self._empty_reads = 0
                return data
            termios.tcgetattr(self.fd)  # fails once the device has gone
            self._empty_reads += 1
        except BlockingIOError:
            pass
        except (OSError, termios.error) as error:
            raise serial.SerialException from error
        if self._empty_reads > _MOST_EMPTY_READS:
            raise serial.SerialException
        self.stolen_reads += 1
        return b""

    def flush(self) -> None:
        pass

    def close(self) -> None:
        pass

    def release(self) -> None:
        if self.is_open:
            # The kernel would wait for output that flow control holds back.
            with suppress(termios.error, OSError):
                self.reset_output_buffer()
                fcntl.ioctl(self.fd, termios.TIOCNXCL)
        with suppress(OSError):
            super().close()


class SerialLink(Link):
    def __init__(self, port: _Port, worker: ThreadPoolExecutor) -> None:
        super().__init__("the device has gone")
        self._port, self._worker = port, worker

    async def set_rate(self, baud: int) -> None:
        """Changes the baud rate. A failure needs no report, since nothing is then understood."""
        with suppress(OSError, ValueError, termios.error):
            await asyncio.get_running_loop().run_in_executor(
                self._worker, setattr, self._port, "baudrate", baud
            )

    async def rival(self) -> str:
        """What shows that another program reads the port, since the last call. Empty if nothing does."""
        names = await asyncio.get_running_loop().run_in_executor(self._worker, _readers, self._port.port)
        stolen, self._port.stolen_reads = self._port.stolen_reads, 0
        if names:
            return f"another program has its serial port open, and takes bytes from it: {', '.join(names)}"
        return "another program takes bytes from its serial port" if stolen >= _FEWEST_STOLEN_READS else ""


def _readers(path: str) -> list[str]:
    """The other processes that have the device open for reading, of those that this user may see."""
    device, names = os.path.realpath(path), []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if int(process.name) != os.getpid() and _reads(process, device):
                name = (process / "comm").read_text(errors="replace")
                names.append(f"{''.join(filter(str.isprintable, name))} (process {process.name})")
    return names


def _reads(process: Path, device: str) -> bool:
    reads = False
    for file in (process / "fd").iterdir():
        with suppress(FileNotFoundError):
            target = str(file.readlink())
            if target.endswith("/ptmx") and device.startswith(_PSEUDO_TERMINALS):
                return False  # the program that makes a pseudo-terminal keeps both of its ends open
            reads |= target == device and bool(file.lstat().st_mode & stat.S_IRUSR)
    return reads


@asynccontextmanager
async def open_serial(address: SerialAddress) -> AsyncIterator[SerialLink]:
    """Opens a serial port by its path each time, since a replugged receiver may be another device."""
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
    loop = asyncio.get_running_loop()
    # One worker, so that the release follows the opening even if that was cancelled half-way.
    worker = ThreadPoolExecutor(1, "serial")
    link = SerialLink(port, worker)
    try:
        try:
            await loop.run_in_executor(worker, port.claim)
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
