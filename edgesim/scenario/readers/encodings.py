"""From bytes to text. Whatever is a guess comes with a warning."""

import codecs
import re
from contextlib import suppress
from itertools import islice

from edgesim.errors import InputError, warn
from edgesim.scenario.readers.user_file import UserFile

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
_ESCAPED = 0xDC00
_AS_WESTERN = {_ESCAPED + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_STRAY = re.compile("[\udc80-\udcff]")
_LATIN = ("cp1252", "cp1250")
"""Short names seldom tell these apart."""
_OTHER_SCRIPTS = "cp1251 koi8-r cp866 cp1253 gb18030 big5 cp932 euc-jp cp949"
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,30}[\x80-\xff][\x40-\xff]{0,200}")
_SAMPLE_WORDS = 500
_FEWEST_BYTES = 10
_LEAD = 1.5
"""A code page is sure with so many bytes beyond ASCII, and that many times the next one's score."""


def decoded(data: bytes, file: UserFile) -> str:
    """By its byte-order mark, the `encoding` key, its XML declaration, or else its contents."""
    if marked := _marked(data):
        return _strictly(data, marked, file)
    has_mark = data.startswith(codecs.BOM_UTF8)
    if file.keys.encoding and not has_mark:
        return _strictly(data, file.keys.encoding, file)
    with suppress(UnicodeError):
        return data.decode()
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        return _strictly(data, declared[1].decode(), file)
    text = data.decode(errors="surrogateescape")
    strays = len(data) - len(data.decode(errors="ignore").encode())
    sound = len(text) - len(text.encode("ascii", "ignore")) - strays
    if has_mark or strays <= sound:
        line = text.count("\n", 0, next(_STRAY.finditer(text)).start()) + 1
        warn(
            f"{file}: is UTF-8 but for stray bytes, the first in line {line}. They were read as "
            f"Windows-1252. If names look wrong, {_remedy(file)}."
        )
        return text.translate(_AS_WESTERN)
    return _by_code_page(data, file)


def _marked(data: bytes) -> str | None:
    even = data[0:400:2].count(0)
    odd = data[1:400:2].count(0)
    is_wide = max(even, odd) > len(data[:400]) / 8
    unmarked = ("utf-16-be" if even > odd else "utf-16-le") if is_wide else None
    return next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)


def _strictly(data: bytes, encoding: str, file: UserFile) -> str:
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError):
        raise InputError(f"{file}: is not text in {encoding}: {_remedy(file)}.") from None


def _remedy(file: UserFile, likely: str = "") -> str:
    value = f' = "{likely}"' if likely else ""
    return f"set {file.key('encoding')}{value}" if file.table else "save it as UTF-8"


def _by_code_page(data: bytes, file: UserFile) -> str:
    words = [found[0] for found in islice(_FOREIGN_WORD.finditer(data), _SAMPLE_WORDS)]
    likely, is_sure = _likeliest(b" ".join(dict.fromkeys(words)))
    encoding, name = (likely, likely) if is_sure else ("cp1252", "Windows-1252")
    warn(
        f"{file}: is not UTF-8, and was read as {name}, as in "
        f"{words[0].decode(encoding, 'replace')[:40]!r}. If that is wrong, "
        f"{_remedy(file, likely * (likely != encoding))}."
    )
    return data.decode(encoding, "replace")


def _likeliest(sample: bytes) -> tuple[str, bool]:
    """The code page, and whether it is sure."""
    import chardet  # slow to load, and seldom needed

    pages = [*_LATIN, *_OTHER_SCRIPTS.split()]
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=pages)
    (best, score), *others = [
        (codecs.lookup(each["encoding"] or "cp1252").name, each["confidence"]) for each in guesses
    ]
    is_clear = all(score >= _LEAD * other for _, other in others)
    is_long = sum(byte > 127 for byte in sample) >= _FEWEST_BYTES
    return best, is_clear and is_long and best not in _LATIN
