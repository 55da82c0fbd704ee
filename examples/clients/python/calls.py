"""What the Python examples share: sessions on adapya, and checks of their results."""

import itertools
import sys
from collections.abc import Callable
from typing import Any

from adapya.adabas.api import Adabas, Adabasx, DatabaseError

DATABASE = 12
BUFFERS = {"fbl": 64, "rbl": 512, "sbl": 64, "vbl": 64, "ibl": 256}

# An `Adabas` or `Adabasx`; adapya has no type annotations.
Session = Any

_users = itertools.count(1)


def connect(file: int, *, extended: bool = False, **options: int) -> Session:
    """Return a user of its own, on the classic control block or the extended one."""
    if extended:
        # Without clientinfo=False, adapya opens a socket to another network to learn its own address.
        session = Adabasx(**BUFFERS, mbl=256, thread=next(_users), clientinfo=False, **options)
        session.cb.dbid = DATABASE
    else:
        session = Adabas(**BUFFERS, thread=next(_users), **options)
        session.dbid = DATABASE
    session.cb.fnr = file
    return session


def fill(session: Session, **buffers: str | bytes) -> None:
    """Write to the start of the named buffers: fb, rb, sb or vb. Text is in the session's character set."""
    for name, content in buffers.items():
        data = content.encode(session.encoding) if isinstance(content, str) else content
        getattr(session, name)[: len(data)] = data


def response(session: Session, call: Callable[[], object]) -> int:
    """Return the response code of a call that may be refused."""
    try:
        call()
    except DatabaseError:
        return int(session.cb.rsp)
    return 0


def check(what: str, actual: object, expected: object) -> None:
    """End the program unless a result is the expected one."""
    if actual != expected:
        sys.exit(f"{what}: expected {expected!r}, got {actual!r}")
    print(f"ok {what}")
