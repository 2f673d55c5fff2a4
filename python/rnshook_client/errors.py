"""An exception for each exit status of `rns-ctl`."""

import re
from typing import ClassVar, Self


class Error(Exception):
    """The base of this package's exceptions. No message holds a ticket."""

    #: The status with which `rns-ctl` exits in the same case.
    status: ClassVar[int] = 1

    def __init__(self, *args: object) -> None:
        super().__init__(*(redact(own) if isinstance(own, str) else own for own in args))


class CallError(Error):
    """The node said no: either `Failed` or `NotAllowed`. `code` is such as `not_found`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        # So that it can come back from a worker process.
        return type(self), (self.code, str(self))


class Failed(CallError):
    """The node could not carry out a call. It had no effect, unless `code` is `uncertain`."""

    status = 1


class TicketError(Error, ValueError):
    """The text or the file is not a ticket that this client can use."""

    status = 2


class NotAllowed(CallError):
    """The ticket does not allow the call, or is expired, revoked or used up."""

    status = 3


class Unreachable(Error, ConnectionError):
    """There is no connection. A call that was under way may or may not have taken effect."""

    status = 4


def redact(text: str) -> str:
    """The text without any ticket in it, as when one was given in place of a name."""
    return _TICKET.sub("[a ticket]", text)


#: A wrapped ticket goes on after a line break, which a message may have escaped. After a space it
#: goes on only if what follows is longer than a word.
_TICKET = re.compile(
    r"rnshook[a-z2-7]{24,}(?:[ \t]*(?:(?:[\r\n]|\\+[rn])[ \t]*)+[a-z2-7]+|[ \t]+[a-z2-7]{16,})*",
    re.IGNORECASE,
)
