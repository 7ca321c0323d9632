"""JSON of any size, in little memory.

The standard decoder is far quicker than any parser of single tokens, but takes only whole values.
So it gets each value that fits in a window of text, and only larger ones are taken apart here.
"""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from edgesim.errors import InputError

WINDOW = 2_000_000
"""In characters."""
TOO_LARGE = object()
"""Stands for a list or an object that does not fit in the window."""

_SPACE = re.compile(r"[ \t\r\n\x1a\x1e\ufeff]*")
"""With the marks that stand between files which were joined."""


class JsonStream:
    """A JSON stream is a text with one value or several, which is read from start to end."""

    def __init__(self, read: Callable[[int], str], source: object) -> None:
        self._read = read
        self._source = source
        self._decoder = json.JSONDecoder()
        self._text = ""
        self._position = 0
        self._earlier_lines = 0
        self._has_more = True

    def peek(self) -> str:
        """The next character that is no space, or "" at the end."""
        while True:
            self._fill()
            space = _SPACE.match(self._text, self._position)
            self._position = space.end() if space else self._position
            if self._position < len(self._text) or not self._has_more:
                return self._text[self._position : self._position + 1]

    def value(self) -> Any:
        """The next value. If that is `TOO_LARGE`, it is still to be read, by `members`."""
        first = self.peek()
        self._fill()
        try:
            value, self._position = self._decoder.raw_decode(self._text, self._position)
        except json.JSONDecodeError as error:
            if first in ("[", "{") and self._has_more:
                return TOO_LARGE  # or damaged, which shows once it is taken apart
            if error.msg.startswith("Unterminated") and self._has_more:
                raise self.error(f"a text is longer than {WINDOW:,} characters") from None
            self._position = error.pos
            raise self.error(error.msg.removesuffix(" at").removesuffix(" starting")) from None
        except ValueError:
            raise self.error("a number has thousands of digits") from None
        return value

    def members(self) -> Iterator[str | None]:
        """Yield each key, or None for each place in a list. The caller then reads the value."""
        closing = "]" if self.peek() == "[" else "}"
        self._position += 1
        is_first = True
        while self.peek() != closing:
            if not is_first:
                self._expect(",")
            is_first = False
            yield self._key() if closing == "}" else None
        self._position += 1

    def error(self, why: str) -> InputError:
        """The error for damage at the present place."""
        line = self._earlier_lines + self._text.count("\n", 0, self._position) + 1
        if not self._has_more and not self._text[self._position :].strip():
            why = "it ends too soon, as if it had been cut off"
        return InputError(f"{self._source}, line {line:,}: is not valid JSON: {why}.")

    def _key(self) -> str:
        if self.peek() != '"':
            raise self.error("a key in quotes is missing")
        key = str(self.value())
        self._expect(":")
        return key

    def _expect(self, mark: str) -> None:
        if self.peek() != mark:
            raise self.error(f"a {mark!r} is missing")
        self._position += 1

    def _fill(self) -> None:
        """See to it that a whole window lies ahead, unless the text ends sooner."""
        while self._has_more and len(self._text) - self._position < WINDOW:
            more = self._read(WINDOW)
            self._has_more = bool(more)
            self._earlier_lines += self._text.count("\n", 0, self._position)
            self._text = self._text[self._position :] + more
            self._position = 0
