"""The sizes past which input is refused before anything large is allocated."""

from itecausal.errors import LimitError

MAX_ROWS = 50_000_000
MAX_COLUMNS = 20_000
MAX_MODEL_COLUMNS = 5_000
MAX_LEVELS = 1_000
MAX_ARMS = 32
MAX_DRAWS = 1_000_000
MAX_IMPUTATIONS = 10_000
MAX_SAMPLE_VALUES = 500_000_000
MAX_CELLS = 1_000_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_LINE_CHARACTERS = 2**24
MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_MODEL_BYTES = 8 * 2**30
MAX_MODEL_JSON_BYTES = 2**30


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse `count` of `what` if that is more than `limit`."""
    if count > limit:
        raise LimitError(f"{count:,} {what} is past the limit of {limit:,}. {remedy}")
