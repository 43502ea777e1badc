"""The limits on an input's size. Each lies well above a national archive, and is checked early."""

from burnsev.errors import InputError

MAX_BYTES = 4_000_000_000  # Of a file, a download, or an archive once unpacked.
MAX_ARCHIVE_MEMBERS = 10_000
MAX_PERIMETERS = 1_000_000
MAX_ROWS = 10_000_000  # Of a table of points or of text.
MAX_WORKBOOK_BYTES, MAX_CELLS = 250_000_000, 5_000_000  # Once unpacked, and of a workbook or a field sheet.
MAX_SHEET_BYTES, MAX_SHEET_ROWS = 50_000_000, 50_000  # Of a field sheet.
MAX_VERTICES = 2_000_000  # Of one record.


def check(source: str, count: int, limit: int, unit: str) -> None:
    """Raise InputError if `count` is over `limit`. `unit` names what was counted."""
    if count > limit:
        raise InputError(f"{source} has more than the limit of {limit:,} {unit}", "Split it, or simplify it.")


def check_records(source: str, count: int, are_perimeters: bool) -> None:
    """Refuse a source with too many records. The limit is lower for perimeters than for points."""
    check(source, count, MAX_PERIMETERS if are_perimeters else MAX_ROWS, "records")
