"""From what people paste and save to a ticket's bytes. No error repeats any of the text."""

import base64
import codecs
import re
import sys
from pathlib import Path

from .errors import TicketError

DAMAGED = "the ticket is damaged; copy it again"
CUT_SHORT = "the ticket is cut short or its end is damaged; copy all of it again"


def unwrap(text: str) -> bytes:
    """A ticket's bytes from its text: in either case, among quotes, line breaks and comments."""
    text = _bare(text)
    if not text.lower().startswith(_PREFIX):
        raise TicketError("this is not a ticket: a ticket starts with `rnshook`")
    body = text[len(_PREFIX) :]
    if not re.fullmatch("[A-Za-z2-7]*", body):
        raise TicketError(DAMAGED)
    try:
        return base64.b32decode(body.upper() + "=" * (-len(body) % 8))
    except ValueError:
        raise TicketError(CUT_SHORT) from None


def looks_like_ticket(text: str) -> bool:
    """Whether this may hold a secret, and so must not be shown as the name of a file."""
    return re.search("[a-z2-7]{100}", _bare(text).lower()) is not None


def read(path: Path | None) -> str:
    """The text of a file, or of standard input, in UTF-8 or UTF-16."""
    try:
        if path is None:
            data = sys.stdin.buffer.read(_MAX_FILE + 1)
        else:
            with path.expanduser().open("rb") as file:
                data = file.read(_MAX_FILE + 1)
    except OSError as error:
        raise TicketError(f"it cannot be read: {error.strerror}") from None
    except (RuntimeError, ValueError):
        raise TicketError("no file can have this name") from None
    if len(data) > _MAX_FILE:
        raise TicketError("this is too long to be a ticket")
    # A comment may be in any encoding. Within the ticket, a replaced character counts as damage.
    return data.decode(_encoding(data), errors="replace")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows by the zero half of its first character.
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"


def _bare(text: str) -> str:
    lines = re.split("[\r\n]", text.lstrip("\ufeff"))
    text = "".join(line for line in lines if not line.lstrip().startswith("#"))
    return _CLUTTER.sub("", text).rstrip(_DOS_END_OF_FILE)


_PREFIX = "rnshook"
_CLUTTER = re.compile("[\\s\"'`<>‘’“”„«»\ufeff\u200b\u00ad]")
_DOS_END_OF_FILE = "\x1a"
_MAX_FILE = 1 << 20
