"""How large input may be. Each limit is checked before the work that it guards."""

from market.faults import BadInput, Fault

FILE_BYTES = UNPACKED_BYTES = 4_000_000_000
DOCUMENT_BYTES = 1_000_000_000  # XML, JSON and workbooks, which take many times their size in memory
PACKING_RATIO, RATIO_FROM_BYTES = 200, 50_000_000
ROWS, COLUMNS, CELLS_IN_A_WORKBOOK = 50_000_000, 1_000, 50_000_000
CELLS = 500_000_000
XML_DEPTH = 32


def refuse_beyond(limit: int, found: int, what: str, label: str) -> None:
    if found > limit:
        raise BadInput([Fault(label, f"is beyond the limit of {limit:,} {what}")])


def refuse_unpacking(packed: int, unpacked: int, label: str, limit: int | None = None) -> None:
    refuse_beyond(limit or UNPACKED_BYTES, unpacked, "bytes when unpacked", label)
    if unpacked > RATIO_FROM_BYTES:
        refuse_beyond(PACKING_RATIO, unpacked // max(packed, 1), "unpacked bytes for each packed one", label)
