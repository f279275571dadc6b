"""Receivers that begin at their factory settings and answer as their makers describe."""

import asyncio
import os
import re
import struct
import termios
from contextlib import asynccontextmanager, suppress
from itertools import count

from pyubx2 import GET, SET, UBXMessage, UBXReader

from tests.support import novatel, sbf, subframes, ubx
from tests.support.casters import PluggableReceiver, serving

SECOND_S = 0.02
NMEA = b"$GNGGA,114500.00,1343.80000,N,10031.80000,E,1,12,0.60,20.0,M,-31.5,M,,*5D\r\n"


class Receiver:
    """`port` is its own name of the port. `write` is set while something is connected."""

    factory_baud = needed_baud = None

    def __init__(self, port):
        self.port, self.write, self.unread, self.time = port, None, b"", ubx.NOW
        self.restart()

    def restart(self):
        self.baud, self.on = self.factory_baud, set()

    @property
    def has_uart(self):
        return self.port.startswith(("COM", "UART"))

    def hear(self, data):
        *lines, self.unread = re.split(b"\r\n?", self.unread + data)
        for line in lines:
            self.obey(line.decode("latin-1").strip())

    async def run(self):
        while True:
            await asyncio.sleep(SECOND_S)
            self.time += 1
            if self.write:
                data = self.second()
                # The real messages of a full sky would overflow a slower port.
                self.write(data if not self.has_uart or self.baud >= self.needed_baud else data[: len(NMEA)])


class Ublox(Receiver):
    """An F9 whose firmware no longer takes the older CFG messages."""

    factory_baud, needed_baud, hardware, refused = 38_400, 57_600, b"00190000", ()

    def hear(self, data):
        self.unread += data
        for kind, payload in list(ubx.split_frames(self.unread)):
            self.unread = self.unread.partition(ubx.frame(kind, payload))[2]
            if kind == b"\x0a\x04":
                self.write(ubx.frame(kind, struct.pack("30s10s", b"1.00", self.hardware)))
            elif kind == b"\x0a\x36" and self.hardware == Ublox.hardware:
                port = {"UART1": 2, "USB": 4}[self.port]
                self.write(UBXMessage("MON", "MON-COMMS", GET, outputPort=port).serialize())
            elif kind[0] == 6:
                taken = payload not in self.refused and self.configure(kind, payload)
                self.write(ubx.frame(bytes([5, taken]), kind))

    def configure(self, kind, payload):
        if kind != b"\x06\x8a":
            return False
        message = UBXReader.parse(ubx.frame(kind, payload), msgmode=SET)
        assert (message.ram, message.bbr, message.flash) == (1, 0, 0)
        self.baud = getattr(message, "CFG_UART1_BAUDRATE", self.baud)
        for name, output in ("RAWX", ubx.RAWX), ("SFRBX", ubx.SFRBX):
            if getattr(message, f"CFG_MSGOUT_UBX_RXM_{name}_{self.port}", 0) == 1:
                self.on.add(output)
        return True

    def second(self):
        pages = b"".join(subframes.lnav()) if ubx.SFRBX in self.on else b""
        return NMEA + ubx.rawx(self.time) * (ubx.RAWX in self.on) + pages


class UbloxM8(Ublox):
    factory_baud, hardware = 9_600, b"00080000"

    def configure(self, kind, payload):
        if kind == b"\x06\x01" and payload[2:] == b"\x01":
            self.on.add(payload[:2])
        elif kind == b"\x06\x00" and not payload:
            self.write(ubx.frame(kind, bytes([1 if self.has_uart else 3]) + bytes(19)))
        elif kind == b"\x06\x00":
            port = UBXReader.parse(ubx.frame(kind, payload), msgmode=SET)
            assert (port.portID, port.charLen, port.parity, port.inUBX, port.outUBX) == (1, 3, 4, 1, 1)
            self.baud = port.baudRate
        return kind != b"\x06\x8a"


class Septentrio(Receiver):
    """Silent at first. Its owner logs on two streams, and a decoded block comes only when it is asked for."""

    factory_baud = needed_baud = 115_200
    password = None

    def restart(self):
        super().restart()
        self.streams = {f"Stream{n}": ["none", set(), "off"] for n in range(1, 11)}
        self.streams |= {
            name: ["DSK1", {"MeasEpoch"}, "sec30"] for name in ("Stream1", "Stream2", "Stream10")
        }
        self.logged_in = False

    def obey(self, line):
        name, *words = (word.strip(' "') for word in line.split(","))
        answer, blocks = f"$R: {line}\r\n", b""
        if not line or line == "S" * 10:
            answer = ""
        elif name == "login":
            self.logged_in = words == ["admin", self.password]
            answer = "$R! LogIn\r\n" if self.logged_in else f"$R? {line}: Wrong username or password!\r\n"
        elif self.password and not self.logged_in:
            answer = f"$R? {name}: Not authorized!\r\n"
        elif name == "getSBFOutput":
            for stream, (to, names, interval) in self.streams.items():
                answer += f"  SBFOutput, {stream}, {to}, {'+'.join(sorted(names)) or 'none'}, {interval}\r\n"
        elif name == "setSBFOutput":
            to, names, interval = self.streams[words[0]]
            names = names if words[2].startswith("+") else set()
            self.streams[words[0]] = [
                words[1] or to,
                names | set(words[2].strip("+").split("+")),
                *(words[3:] or [interval]),
            ]
        elif name == "exeSBFOnce":
            wanted = set(words[1].split("+")) & self.enabled() if words[0] == self.port else ()
            blocks = sbf.setup() * ("ReceiverSetup" in wanted) + sbf.glonass() * ("GLONav" in wanted)
        elif name != "setDataInOut":
            answer = f"$R? {line}: Invalid command!\r\n"
        self.write(f"{answer}{self.port}>".encode("latin-1") + blocks)

    def enabled(self):
        own = (
            names for to, names, interval in self.streams.values() if (to, interval) == (self.port, "sec1")
        )
        return set().union(*own)

    def second(self):
        pages = sbf.pages(4017, 5, subframes.lnav()) * ("GPSRawCA" in self.enabled())
        return sbf.meas_epoch(self.time) * ("MeasEpoch" in self.enabled()) + pages


class Novatel(Receiver):
    """An OEM7, silent at first. ONCHANGED and ONCE give the present message at once."""

    factory_baud, needed_baud, refused = 9_600, 57_600, ()

    def obey(self, line):
        words, answer, log, baud = line.split(), "<OK\r\n", b"", self.baud
        if not line:
            answer = ""
        elif words[0] == "SERIALCONFIG" and self.has_uart:
            baud = int(words[1])
        elif words[0] != "LOG" or words[1] in self.refused:
            answer = "<ERROR:Invalid Message ID\r\n"
        elif words[2:] == ["ONTIME", "1"]:
            self.on.add(words[1])
        elif words[2] in ("ONCHANGED", "ONCE"):
            logs = {
                "RAWEPHEMB": novatel.rawephem,
                "GLOEPHEMERISB": novatel.glonass,
                "VERSIONB": novatel.version,
            }
            log = logs.get(words[1], bytes)()
        self.write(f"\r\n{answer}[{self.port}]".encode() + log)
        self.baud = baud

    def second(self):
        return novatel.rangecmp(self.time) * ("RANGECMPB" in self.on)


@asynccontextmanager
async def on_serial_port(receiver, folder):
    """Gives the address. Where the two ends of a UART differ in rate, each reads junk."""
    device, loop = (
        PluggableReceiver(folder / ("ttyUSB0" if receiver.has_uart else "ttyACM0")),
        asyncio.get_running_loop(),
    )
    device.plug()

    def carried(data):
        rate = termios.tcgetattr(device.slave)[4]
        is_clear = not receiver.has_uart or rate == getattr(termios, f"B{receiver.baud}")
        return data if is_clear else bytes(byte & 0x78 | 0x80 for byte in data)

    def write(data):
        with suppress(BlockingIOError):
            os.write(device.master, carried(data))

    receiver.write = write
    loop.add_reader(device.master, lambda: receiver.hear(carried(os.read(device.master, 4096))))
    task = asyncio.create_task(receiver.run())
    try:
        yield f"serial://{device.path}"
    finally:
        task.cancel()
        loop.remove_reader(device.master)
        device.unplug()


@asynccontextmanager
async def on_socket(receiver):
    """Gives the address. A Septentrio's port gets another name with each connection."""
    numbers = count(10)

    async def serve(reader, writer):
        if isinstance(receiver, Septentrio):
            receiver.port, receiver.logged_in = f"IP{next(numbers)}", False
        receiver.write, receiver.hang_up = writer.write, writer.close
        task = asyncio.create_task(receiver.run())
        try:
            while data := await reader.read(4096):
                receiver.hear(data)
        finally:
            task.cancel()

    async with serving(serve) as port:
        yield f"tcp://127.0.0.1:{port}"
