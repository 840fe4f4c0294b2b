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
    latin = sum(bool(re.search(rb"[\x80-\xff]{3}", word)) for word in broken) <= len(broken) / 3
    if len(broken) < len(words) and (latin or len(broken) <= len(words) / 2):
        raise FileError(
            f"'{path}' mixes encodings: it is UTF-8, but line {words[broken[0]]} has "
            f"{broken[0].decode('cp1252', 'replace')!r} in another. Retype that value and save "
            "the file as UTF-8, or name its encoding with encoding= (--encoding)."
        )
    if latin:
        fitting = [page for page in _LATIN_PAGES if _decodes(sample, page)]
        plausible = [page for page in fitting if not _SIGN_IN_WORD.search(sample.decode(page))]
        page = next(iter(plausible or fitting), None)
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


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
