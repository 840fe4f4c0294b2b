"""The character encoding of a text file."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from itecausal.errors import FileError, SettingError, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LATIN_PAGES = ["cp1252", "cp1250", "cp1257", "cp1254"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")
# In Asian code pages, the second byte of a character can be any from @ on.
_WORD = re.compile(rb"[@-\xff]+")
_SIGN_IN_WORD = re.compile(r"[^\W\d_][¹³£¥¾¼½¿¯±¶][^\W\d_]")
_PAIR = re.compile(rb"[\x80-\xff].?")
# Where each Asian code page keeps its punctuation and its everyday characters.
_EVERYDAY = {
    "gbk": re.compile(rb"[\xa1-\xa3\xa8\xb0-\xd7][\xa1-\xfe]"),
    "cp949": re.compile(rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]"),
    "cp950": re.compile(rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]"),
    "cp932": re.compile(rb"[\x81-\x98][\x40-\xfc]"),
}
_BLOCK = 2**18


def find_encoding(path: Path, given: str | None) -> str:
    """Take the encoding from a byte-order mark, the caller or the bytes, in that order."""
    with open(path, "rb") as stream:
        head = stream.read(4096)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if given is not None and not head.startswith(codecs.BOM_UTF8):
        try:
            "".encode(given)
        except (LookupError, TypeError, ValueError) as error:
            raise SettingError(
                f"encoding={given!r} is not known. Give a name such as 'utf-8' or 'cp1252'."
            ) from error
        return given
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROLS.findall(head)) > len(head) / 100:
        raise FileError(
            f"'{path}' is neither text nor a table in a known format. Save it as CSV, Excel, "
            "Parquet, SPSS, Stata or SAS."
        )
    return "utf-8-sig" if _is_utf8(path) else _code_page(path)


def _blocks(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as stream:
        yield from iter(partial(stream.read, _BLOCK), b"")


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(path):
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _foreign_words(path: Path) -> dict[bytes, int]:
    """Collect words that are not ASCII, each with the first line that has it."""
    words: dict[bytes, int] = {}
    broken = False
    # Latin-1 maps bytes to characters one to one, and text mode splits at any line end.
    with open(path, encoding="latin-1") as stream:
        for number, line in enumerate(iter(partial(stream.readline, _BLOCK), ""), start=1):
            for word in [] if line.isascii() else _WORD.findall(line.encode("latin-1")):
                if not word.isascii() and (len(words) < 500 or not _decodes(word, "utf-8")):
                    words.setdefault(word, number)
                    broken = broken or not _decodes(word, "utf-8")
            if broken and len(words) >= 500:
                break
    return words


def _code_page(path: Path) -> str:
    words = _foreign_words(path)
    broken = [word for word in words if not _decodes(word, "utf-8")] or list(words)
    sample = b" ".join(words)
    # Accents stand alone among ASCII letters; other scripts come in runs.
    runs = sum(bool(re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}$", word)) for word in broken)
    latin = runs <= len(broken) / 3
    asian = [] if latin else _asian_pages(sample)
    if len(asian) > 1:
        ways = " or ".join(f"{page} ({broken[0].decode(page)!r})" for page in asian)
        raise FileError(
            f"'{path}' is not UTF-8, and line {words[broken[0]]} could be in the encoding {ways}. "
            "Name the right one with encoding= (--encoding), or save the file as UTF-8."
        )
    if not asian and len(broken) < len(words) and (latin or len(broken) <= len(words) / 2):
        raise FileError(
            f"'{path}' mixes encodings: it is UTF-8, but line {words[broken[0]]} has "
            f"{broken[0].decode('cp1252', 'replace')!r} in another. Retype that value and save "
            "the file as UTF-8, or name its encoding with encoding= (--encoding)."
        )
    if latin:
        fitting = [page for page in _LATIN_PAGES if _decodes(sample, page)]
        plausible = [page for page in fitting if not _SIGN_IN_WORD.search(sample.decode(page))]
        page = next(iter(plausible or fitting), None)
    elif asian:
        page = asian[0]
    else:
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_PAGES + _LATIN_PAGES).best()
        page = best.encoding if best else None
    if page is None:
        raise FileError(
            f"'{path}' is not UTF-8 (see line {words[broken[0]]}), and its encoding cannot be "
            "told. Name it with encoding= (--encoding), or save the file as UTF-8."
        )
    warn(
        f"'{path}' is not UTF-8 and was read with the encoding {page}, which gives "
        f"{broken[0].decode(page, 'replace')!r} in line {words[broken[0]]}. If that looks wrong, "
        "set encoding= (--encoding)."
    )
    return page


def _asian_pages(sample: bytes) -> list[str]:
    """Return the code pages that make everyday Asian text of `sample`, and any rival to them."""
    pairs = set(_PAIR.findall(sample))
    share = {
        page: sum(bool(everyday.fullmatch(pair)) for pair in pairs) / len(pairs)
        for page, everyday in _EVERYDAY.items()
        if _decodes(sample, page)
    }
    # Half of all Chinese characters pass for Korean, so one that does not rules Korean out.
    pages = [page for page in share if share[page] >= (1 if page == "cp949" else 0.75)]
    if "cp949" in pages and len(pairs) >= 10:
        return ["cp949"]
    if "gbk" in pages and share["gbk"] >= share.get("cp950", 0):
        pages = [page for page in pages if page != "cp950"]
    cyrillic = sample.decode("cp1251", "replace").split()
    if pages and all(
        re.fullmatch("[\u0410-\u042f]+|[\u0410-\u044f][\u0430-\u044f]+", w) for w in cyrillic
    ):
        pages.append("cp1251")
    return pages


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
