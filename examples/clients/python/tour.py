"""The everyday commands through adapya, once with each control block.

Usage: tour.py ACB_FILE ACBX_FILE, two empty files defined from staff.fdt.
"""

import struct
import sys
from collections import Counter

from adapya.adabas.fields import readfdt
from adapya.base.datamap import Datamap, Int4, String

from calls import DATABASE, Session, check, connect, fill, response

FORMAT = "AA,AB,AC,AD."
RECORD = struct.Struct("=4s10s10si")
NAMES = ["OKAFOR", "BERG", "TANAKA", "ALVAREZ", "NOVAK"]
CITIES = ["OSLO", "LAGOS", "KYOTO"]
# ISN n holds STAFF[n - 1]. There are more than one multifetch call can return.
STAFF = [(f"{n:04}", NAMES[n % 5], CITIES[n % 3], 1000 + 10 * n) for n in range(1, 41)]
ISNS = list(range(1, len(STAFF) + 1))


def pack(key: str, name: str, city: str, salary: int) -> bytes:
    """Return a record buffer for FORMAT."""
    return RECORD.pack(key.encode(), name.ljust(10).encode(), city.ljust(10).encode(), salary)


def view() -> Datamap:
    """Return adapya's description of the same."""
    return Datamap("Staff", String("key", 4), String("name", 10), String("city", 10), Int4("salary"))


def store(session: Session) -> None:
    """Fill the file, and commit with ET data."""
    fill(session, fb=FORMAT)
    isns = []
    for person in STAFF:
        fill(session, rb=pack(*person))
        isns.append(session.store())
    check("store", isns, ISNS)
    check("store a duplicate key", response(session, session.store), 98)
    session.et(etdata=b"LOADED 40")


def read(session: Session) -> None:
    """Get, find, and read in each order."""
    fill(session, fb=FORMAT)
    session.get(isn=7)
    check("get", session.rb[: RECORD.size], pack(*STAFF[6]))
    check("get a missing record", response(session, lambda: session.get(isn=999)), 113)

    fill(session, sb="AC,4,D,AD,GT.", vb=b"OSLO" + struct.pack("=i", 1200))
    session.setcb(cid="FIND", isl=0)
    session.find()
    found = struct.unpack_from(f"={session.cb.isq}I", session.ib)
    check("find", found, tuple(n for n in ISNS if n % 3 == 0 and n > 20))

    check("read physical", sorted(isn for isn, _ in session.read(dmap=view())), ISNS)
    fill(session, sb="AB,1.", vb="C")
    by_name = sorted((STAFF[isn - 1][1], isn) for isn in ISNS)
    read = [(person.name, isn) for isn, person in session.read(seq="AB", dmap=view())]
    check("read logical", read, [entry for entry in by_name if entry[0] >= "C"])

    fill(session, fb="AC.", sb="AC,1.", vb="A")
    cities = session.histogram(seq="AC", dmap=Datamap("City", String("city", 10)))
    counts = [(value.city, count) for _, value, count in cities]
    check("histogram", counts, sorted(Counter(city for _, _, city, _ in STAFF).items()))


def multifetch(file: int, extended: bool) -> None:
    """Read in each order again, many records a call."""
    for order in ("", "ISN", "AA"):
        session = connect(file, extended=extended, multifetch=15)
        fill(session, fb=FORMAT, sb="AA.", vb="0000")
        people = session.read(seq=order, dmap=view())
        read = [(person.key, person.name, person.city, person.salary) for _, person in people]
        check(f"multifetch by {order or 'place'}", read if order else sorted(read), STAFF)
        session.close()


def change(session: Session) -> None:
    """Update and delete, first to back out and then to commit."""
    session.setcb(cid="")
    for end, salary, deleted in ((session.bt, 1010, 0), (session.et, 5000, 113)):
        fill(session, fb="AD.", rb=struct.pack("=i", 5000))
        session.update(isn=1, hold=1)
        session.delete(isn=2)
        end()
        session.get(isn=1)
        check(f"update, then {end.__name__}", struct.unpack_from("=i", session.rb), (salary,))
        check(f"delete, then {end.__name__}", response(session, lambda: session.get(isn=2)), deleted)


def tour(file: int, extended: bool) -> None:
    """Run all of the above as one user."""
    session = connect(file, extended=extended)
    user = f"TOUR{file}"
    session.open(mode=1, etid=user)
    check("open", (session.version, session.opsys), (7, 2))
    store(session)
    read(session)
    multifetch(file, extended)
    change(session)
    session.close()

    session.cb.op2 = "E"
    session.open(mode=1, etid=user)
    check("ET data", session.rb[:9], b"LOADED 40")
    session.close()


def main() -> None:
    """Tour both files, and read an FDT."""
    classic, extended = map(int, sys.argv[1:])
    tour(classic, extended=False)
    tour(extended, extended=True)
    # Its other layouts make an Adabasx with clientinfo.
    fields = [field[1:4] for field in readfdt(DATABASE, classic, xopt=0)]
    lengths = [(name, int(length), kind) for name, length, kind in fields]
    check("FDT", lengths, [("AA", 4, "A"), ("AB", 10, "A"), ("AC", 10, "A"), ("AD", 4, "F"), ("AE", 3, "A")])


if __name__ == "__main__":
    main()
