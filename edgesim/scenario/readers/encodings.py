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
"""So many words beyond ASCII are enough to guess the code page of a file of any size."""
_FEWEST_BYTES = 10
"""With fewer bytes beyond ASCII, no guess of a code page is sure."""
_LEAD = 1.5
"""A sure guess has at least this many times the score of any other code page."""


def decode(data: bytes, file: UserFile) -> str:
    """Decode by the byte-order mark, the `encoding` key, the XML declaration, or else a guess."""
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
    """The encoding that a byte-order mark tells, or UTF-16 if many bytes are zero."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even = data[0:400:2].count(0)
    odd = data[1:400:2].count(0)
    if max(even, odd) <= len(data[:400]) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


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
    encoding = likely if is_sure else "cp1252"
    name = likely if is_sure else "Windows-1252"
    alternative = likely if likely != encoding else ""
    warn(
        f"{file}: is not UTF-8, and was read as {name}, as in "
        f"{words[0].decode(encoding, 'replace')[:40]!r}. If that is wrong, "
        f"{_remedy(file, alternative)}."
    )
    return data.decode(encoding, "replace")


def _likeliest(sample: bytes) -> tuple[str, bool]:
    """The code page, and whether it is sure."""
    import chardet  # slow to load, and seldom needed

    pages = [*_LATIN, *_OTHER_SCRIPTS.split()]
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=pages)
    (best, score), *others = [
        (codecs.lookup(guess["encoding"] or "cp1252").name, guess["confidence"])
        for guess in guesses
    ]
    is_clear = all(score >= _LEAD * other for _, other in others)
    is_long = sum(byte > 127 for byte in sample) >= _FEWEST_BYTES
    return best, is_clear and is_long and best not in _LATIN
