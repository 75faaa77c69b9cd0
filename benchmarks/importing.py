"""The import of an invented day of GME's offers, 600 MB, against bare streaming parses of the same file."""

import random
import shutil
import sys

from benchmarks.measuring import WORK, measure
from tests.builders.publishers import gme_file, gme_offer

FILE, BYTES = WORK / "20260115MGPOffertePubbliche.xml", 600e6
ZONES = "NORD", "CNOR", "CSUD", "SUD", "CALA", "SICI", "SARD"
UNREAD = {"TYPE_CD": "REG", "PARTIAL_QTY_ACCEPTED_IN": "N", "GRID_SUPPLY_POINT_NO": "PSR_1", "BILATERAL_IN": "false"}
UNREAD |= {"OPERATORE": "AN INVENTED OPERATOR SPA", "MARKET_PARTECIPANT_XREF_NO": "X", "AWARDED_QUANTITY_NO": "0.000"}
BARE = """
import sys
from {} import iterparse
for _, element in iterparse(sys.argv[1]):
    if element.tag == "OfferteOperatori":
        element.clear()
"""


def invent() -> None:
    chance, (head, tail) = random.Random(1), gme_file("<OfferteOperatori>").split(b"<OfferteOperatori>")
    with FILE.open("wb") as file:
        file.write(head)
        while file.tell() < BYTES:
            quantity, status = round(chance.uniform(0, 90), 3), chance.choice(["ACC", "ACC", "REJ", "REP"])
            order = chance.choice(["BID", "OFF"]), chance.choice(ZONES), chance.randint(1, 96), chance.randint(1, 400)
            more = {"GRANULARITY": "PT15", "ADJ_QUANTITY_NO": quantity, "AWARDED_PRICE_NO": 99, "OFFER_TYPE": "S"}
            more |= {"UNIT_REFERENCE_NO": f"UP_{file.tell() % 997}", "TRANSACTION_REFERENCE_NO": file.tell()}
            file.write(gme_offer(*order, quantity, status, MERIT_ORDER_NO=1, **more, **UNREAD).encode())
        file.write(tail)


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    if not FILE.exists():
        invent()
    shutil.rmtree(WORK / "gme", ignore_errors=True)
    ours = measure(sys.executable, "-m", "coupling", "import", FILE, "--out", WORK / "gme")
    print(f"coupling import: {ours.seconds:.1f} s, {ours.gigabytes:.2f} GB")
    for library in ("xml.etree.ElementTree", "lxml.etree"):
        bare = measure(sys.executable, "-c", BARE.format(library), FILE)
        print(f"  {ours.seconds / bare.seconds:.2f} times a bare parse with {library} ({bare.seconds:.1f} s)")
