"""Mock modems that Python Reticulum takes for real ones. See `Stream` for plugging them in."""

from .far_ends import KISS, Stream

DATA, FREQUENCY, BANDWIDTH, POWER, SPREADING, CODING, STATE = range(7)
DETECT = 0x08
LEAVE = 0x0A
SHORT_LIMIT = 0x0B
LONG_LIMIT = 0x0C
READY = 0x0F
SELECT = 0x1F
RSSI = 0x23
SNR = 0x24
PLATFORM = 0x48
PROCESSOR = 0x49
FIRMWARE = 0x50
RADIOS = 0x71
SWITCH_ON = bytes([STATE, 1])
SWITCH_OFF = bytes([STATE, 0])

_TUNING = {FREQUENCY, BANDWIDTH, POWER, SPREADING, CODING, STATE, SHORT_LIMIT, LONG_LIMIT}
_ESP32 = 0x80
_SX1262 = 0x11
_SX1280 = 0x21


def commands(*texts):
    """Frames, from hexadecimal."""
    return [bytes.fromhex(text) for text in texts]


class SerialLine(Stream):
    """A cable with nothing but HDLC frames on it."""


class Tnc(Stream):
    """A KISS modem. It answers nothing by itself."""

    framing = KISS

    def send(self, packet):
        self.write(bytes([DATA]) + packet)

    def say_ready(self):
        self.write(bytes([READY, 1]))

    def on_frame(self, frame):
        if frame[0] == DATA:
            self.packets.append(frame[1:])


class Transceiver:
    """One radio in an RNode."""

    def __init__(self, write):
        self.write = write
        # What it has put on the air, and the commands of each set-up that switched it on.
        self.packets = []
        self.setups = []
        # By command: what it answers, in the place of the value that it was given.
        self.insists_on = {}
        self.is_on = False
        self._setup = []

    def send(self, packet):
        self.write(bytes([DATA]) + packet)

    def obey(self, frame):
        command = frame[0]
        value = frame[1:]
        if command == DATA:
            self.packets.append(value)
        elif command in _TUNING:
            self.write(bytes([command]) + self.insists_on.get(command, value))
            self._setup.append(frame)
        if command == STATE:
            self.is_on = frame == SWITCH_ON
            setup = self._setup
            self._setup = []
            if self.is_on:
                self.setups.append(setup)


class Rnode(Tnc):
    """An RNode on an ESP32, with one `radio`."""

    def __init__(self, mesh, firmware=(1, 85), **where):
        super().__init__(mesh, **where)
        self.radio = Transceiver(self.write)
        self.packets = self.radio.packets
        self._answers = {
            DETECT: [0x46],
            FIRMWARE: firmware,
            PLATFORM: [_ESP32],
            PROCESSOR: [0x81],
        }

    def on_frame(self, frame):
        if frame[0] in self._answers:
            self.write(bytes([frame[0], *self._answers[frame[0]]]))
        else:
            self.radio.obey(frame)


class MultiRnode(Rnode):
    """An RNode with two `radios`: one below 1 GHz, and one for 2.4 GHz."""

    def __init__(self, mesh, **options):
        super().__init__(mesh, **options)
        self.radios = [self._radio(0), self._radio(1)]
        self.radio = self.radios[0]

    def on_frame(self, frame):
        if frame[0] == RADIOS:
            self.write(bytes([RADIOS, 0, _SX1262]), bytes([RADIOS, 1, _SX1280]))
        elif frame[0] == SELECT:
            self.radio = self.radios[frame[1]]
        else:
            super().on_frame(frame)

    def _radio(self, number):
        return Transceiver(lambda frame: self.write(bytes([SELECT, number]), frame))
