"""Turning a file's bytes into text or XML, whatever encoding it was saved in."""

import codecs
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.limits import (
    MAX_ANNOTATION_FILE_BYTES,
    check_size,
    read_bytes,
)

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NON_LATIN_PAGES = ("cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950")
_SAMPLE_BYTES = 2**16


def decode_text(path: Path, *, first_bytes: int = -1) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or a legacy code page.

    Every line end becomes a line feed; byte-order marks and Ctrl-Z are removed.

    Parameters
    ----------
    path
        The file.
    first_bytes
        Read no more than this.
    """
    data = read_bytes(path, first_bytes)
    whole = len(data) != first_bytes
    wide = _wide_encoding(data)
    try:
        text = codecs.getincrementaldecoder(wide or "utf-8")().decode(data, final=whole)
    except UnicodeDecodeError as error:
        if wide:
            raise InputError(
                f"{path} is damaged at byte {error.start}: it is not valid {wide.upper()}. "
                "Save it again."
            ) from error
        data = data.removeprefix(codecs.BOM_UTF8)
        encoding = _code_page(data)
        text = data.decode(encoding, errors="replace")
        if first_bytes < 0 and (encoding != "cp1252" or "\ufffd" in text):
            warn(
                f"{path} is not clean UTF-8 and was read as {encoding}. Numbers are safe, but "
                "names and labels may be garbled; if so, save it as UTF-8."
            )
    text = text.replace("\ufeff", "").rstrip("\0").replace("\x1a", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} holds binary data in line {line}. Save it as CSV or xlsx.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or UTF-16 by the zero half of ASCII letters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    """Choose the encoding of what is not clean UTF-8. Digits and separators are the same in all."""
    sample = data[:_SAMPLE_BYTES]
    as_utf8 = re.sub(r"[\0-\x7f]+", "", sample.decode(errors="replace"))
    if len(as_utf8) > 3 * as_utf8.count("\ufffd"):
        return "utf-8"
    # Latin scripts have an accent here and there; in others whole words are beyond ASCII.
    words = re.findall(rb"(?:[\x80-\xff][\x40-\xff]){2,}[\x80-\xff]?", sample)
    if not re.search(rb"[\x80-\xff]{4}|(\x83[\x40-\x96]){2}", b" ".join(words)):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=list(_NON_LATIN_PAGES)).best()
    return best.encoding if best else "cp1252"


def decode_label(text: bytes) -> str:
    """Decode UTF-8, or else the Latin-1 that older equipment writes."""
    try:
        return text.decode().strip(" \0")
    except UnicodeDecodeError:
        return text.decode("latin-1").strip(" \0")


def parse_xml(path: Path) -> Element:
    """Return the root element. A file that defines entities is refused."""
    from defusedxml import DefusedXmlException, ElementTree

    check_size(path, MAX_ANNOTATION_FILE_BYTES)
    # Editors change a file's encoding and leave its declaration, so the bytes decide.
    text = re.sub(r"\A\s*<\?xml.*?\?>", "", decode_text(path), flags=re.DOTALL)
    try:
        return ElementTree.fromstring(text)
    except DefusedXmlException as error:
        raise InputError(
            f"{path} defines XML entities, which are refused because they can exhaust memory or "
            "read other files. Remove its DOCTYPE."
        ) from error
    except ParseError as error:
        raise InputError(f"{path} is not well-formed XML ({error}). Export it again.") from error
