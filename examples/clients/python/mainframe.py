"""Callers of other architectures, and the encodings that OP chooses, on one file.

Usage: mainframe.py FILE, an empty file defined from ledger.fdt. Python's codecs are the reference.
"""

import struct
import sys

from adapya.adabas.api import RDAAEBC
from adapya.base.datamap import Datamap, String

from calls import Session, check, connect, fill, response

ACCOUNTS = ["1000", "ZZ01", "A100", "a100", "9ABC", "AB00"]
TEXT = "Ä[ß]!@"
HOLDER = "Zoë Ω"


def get(session: Session, format_buffer: str, length: int, isn: int = 1) -> bytes:
    """Return the start of the record buffer after an L1."""
    fill(session, fb=format_buffer)
    session.setcb(cid="")
    session.get(isn=isn)
    return bytes(session.rb[:length])


def store(file: int) -> None:
    """Fill the file as a program on z/OS would, in Berlin in summer."""
    session = connect(file, archit=RDAAEBC)
    session.open(mode=1, wcharset="UTF-16BE", tz="Europe/Berlin")
    fill(session, fb="AA,AB,AC,AD,AE,AF,10,AG.")
    for sequence, account in enumerate(ACCOUNTS, 1):
        numbers = bytes.fromhex("F2F0 12345D") + struct.pack(">i", 256 * sequence)
        rest = HOLDER.encode("utf-16-be") + "20240701120000".encode("cp037")
        fill(session, rb=(account + TEXT).encode("cp037") + numbers + rest)
        session.store()
    session.close()


def mainframe_caller(file: int, extended: bool) -> None:
    """Control block, formats, searches and values are all in EBCDIC and big-endian."""
    session = connect(file, extended=extended, archit=RDAAEBC, multifetch=4)
    values = "1000".encode("cp037") + bytes.fromhex("F2F0 12345D 00000100")
    check("EBCDIC values", get(session, "AA,AC,AD,AE.", 13), values)
    check("record length", session.cb.ldec, 13)
    check("converted values", get(session, "AC,2,P,'/',AD,5,U.", 8), bytes.fromhex("020C 61 F1F2F3F4D5"))

    fill(session, fb=".", sb="AE,S,AE.", vb=struct.pack(">ii", 512, 1024))
    session.find()
    check("big-endian search", (session.cb.isq, struct.unpack_from(">3I", session.ib)), (3, (2, 3, 4)))

    fill(session, fb="AA.", sb="AA.", vb="    ")
    # adapya reads a multifetch buffer in this machine's byte order, so the test does that itself.
    session.call(cmd="L3", cid="KEYS", op1="M", op2="V", ad1="AA", isn=0, isl=4)
    count, *elements = struct.unpack_from(">17I", session.mb if extended else session.ib)
    check("big-endian multifetch", (count, elements[::4], elements[2::4]), (4, [4] * 4, [4, 6, 3, 2]))
    session.cb.isl = 0

    check("response", response(session, lambda: get(session, "XY.", 0)), 41)
    field = session.cb.errb if extended else session.acb[44:46].decode("cp037")
    check("field in error", field, "XY")
    session.close()


def native_caller(file: int) -> None:
    """The same records on this machine: converted values, and still the order of EBCDIC."""
    session = connect(file)
    values = b"1000" + TEXT.encode("latin1") + b"20" + bytes.fromhex("12345D") + struct.pack("=i", 256)
    check("native values", get(session, "AA,AB,AC,AD,AE.", 19), values)
    check("UTF-8 by default", get(session, "AF,7.", 7), HOLDER.encode())

    fill(session, fb="AA.", sb="AA.", vb="    ")
    accounts = [entry.key for _, entry in session.read(seq="AA", dmap=Datamap("Key", String("key", 4)))]
    check("EBCDIC order", accounts, sorted(ACCOUNTS, key=lambda account: account.encode("cp037")))
    fill(session, fb=".", sb="AA,S,AA.", vb="Z   5   ")
    session.setcb(cid="", isl=0)
    session.find()
    check("a range from letters to digits", struct.unpack_from(f"={session.cb.isq}I", session.ib), (1, 2))
    session.close()


def chosen_by_open(file: int) -> None:
    """OP changes how values look, and leaves the control block and formats as they are."""
    session = connect(file)
    session.open(arc=8)
    check("ARC, big-endian", get(session, "AC,AE.", 6), b"20" + struct.pack(">i", 256))
    session.open(arc=11)
    check("ARC, EBCDIC", get(session, "AC,AE.", 6), b"\xf2\xf0" + struct.pack("<i", 256))
    for page in (37, 273, 500, 1140):
        session.open(arc=10, acode=page)
        check(f"ACODE {page}", get(session, "AB.", 6), TEXT.encode(f"cp{page:03}"))
    # Python lacks this page, which differs from 037 in its brackets.
    session.open(arc=10, acode=1047)
    check("ACODE 1047", get(session, "AB.", 6), bytes.fromhex("63 AD 59 BD 5A 7C"))
    session.open(arc=8, wcode=4095)
    check("WCODE", get(session, "AF,10.", 10), HOLDER.encode("utf-16-be"))
    session.open(wcharset="UTF-16LE")
    check("WCHARSET", get(session, "AF,10.", 10), HOLDER.encode("utf-16-le"))
    for zone, time in (("UTC", b"20240701100000"), ("Asia/Tokyo", b"20240701190000")):
        session.open(tz=zone)
        check(f"TZ {zone}", get(session, "AG.", 14), time)
    session.close()


def main() -> None:
    """Store once, and read as each kind of caller."""
    file = int(sys.argv[1])
    store(file)
    mainframe_caller(file, extended=False)
    mainframe_caller(file, extended=True)
    native_caller(file)
    chosen_by_open(file)


if __name__ == "__main__":
    main()
