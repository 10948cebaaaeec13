"""The text of a file that does not always say how it is encoded."""

import codecs
import json
import re

from cpso.formats.tables.grid import TableError

_WESTERN = "cp1252"
# Read as Western, other alphabets give runs of accented letters, or signs inside words.
_NOT_WESTERN = re.compile(
    r"[À-ÖØ-öø-ÿ]{4}|[À-ÖØ-öø-ÿ]{3}(?![a-zA-Z])|[a-zA-ZÀ-ÿ][£¥¹³¼-¾¯¿§ƒˆ‰‡†‚„Ÿ][a-zÀ-ÿ]"
    r"|[£¥¯Œ][ó-ö]|[a-z][ŽŠŒŸ]|Ã[¡-¿]"
)


def decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and a note if its encoding had to be assumed."""
    marked = json.detect_encoding(data)  # by a byte-order mark, or by where the zero bytes are
    if encoding and not data.startswith(
        (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    ):
        try:
            return data.decode(encoding), None
        except LookupError:
            detail = f"There is no encoding '{encoding[:40]}'. Give one like utf-8 or cp1250."
            raise TableError(detail, "encoding") from None
        except UnicodeError:
            raise TableError(f"The file is not {encoding}. Give another.", "encoding") from None
    try:
        return data.decode(marked), None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
    text = data.decode(_WESTERN, "replace")
    if marked != "utf-8" or "\ufffd" in text or _NOT_WESTERN.search(text):
        raise TableError(
            f"Line {line} is not valid {marked.removesuffix('-sig').upper()}, and the file does "
            'not say what it is. Save it as UTF-8, or give its "encoding", such as cp1250, cp1251 '
            "or shift_jis."
        )
    word = next((word for word in re.findall(r"[^\s,;\"]+", text) if not word.isascii()), None)
    return text, word and (
        f"The file is not UTF-8, and was read as Windows-1252, which gives '{word[:40]}'. "
        'If that is wrong, give its "encoding".'
    )
