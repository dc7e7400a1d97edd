"""From bytes in any encoding to UTF-8 lines, refusing what is not a table of text."""

import codecs
import re
from contextlib import suppress

from monitor.readers.errors import NoRows, quoted
from monitor.readers.options import ReadOptions
from monitor.readers.words import KNOWN, MONTHS, words_of

LONGEST_LINE = 2**20
LARGEST_DOCUMENT = 2**24
"""A JSON document is often one line, so it has a limit of its own."""
_HEAD = 2**14
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = "cp1252 cp1250 cp1254 cp1251 cp1253 cp874 cp1257 cp932 gbk cp949 cp950 cp1256 mac-roman cp850"
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1e]")
# Full-width digits with their signs, and Thai digits.
OTHER_DIGITS = {zero + n: str(n) for zero in (0xFF10, 0x0E50) for n in range(10)} | {
    0xFF0D: "-",
    0xFF0E: ".",
}
_OTHER_DIGIT_STARTS = (b"\xef\xbc", b"\xe0\xb9")
_HTML = re.compile(
    rb"<(!doctype\s+html|html|head|body|title|h1|div|script|meta|table|center|p|pre)[\s>]", re.I
)


def find_encoding(data: bytes, options: ReadOptions) -> str:
    """A byte-order mark is believed before `options.encoding`, which cannot be right if they differ."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if options.encoding:
        return options.encoding
    head = data[:_HEAD]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError as error:
        return _code_page(head + b"\n" + data[max(_HEAD, error.start - 200) : error.start + 200], options)
    return "utf-8"


def _code_page(sample: bytes, options: ReadOptions) -> str:
    """The one that spells most words we know. Digits are the same in all, so a miss only garbles names."""
    wanted = set(words_of(" ".join([options.column or "", *options.exog, *options.where])))
    known = KNOWN | MONTHS.keys() | wanted

    def sense(encoding: str) -> int:
        text = sample.decode(encoding, "replace")
        words = {word for chunk in set(re.findall(r"[^\s\d,;\"]+", text)) for word in words_of(chunk)}
        return sum(len(word) for word in words & known) + len(set(re.findall("zł|Kč|[£€฿]", text)))

    # UTF-8 comes last, for a file in which only a few bytes are damaged.
    return max([*_CODE_PAGES.split(), "utf-8"], key=sense)


def to_utf8(data: bytes, encoding: str) -> bytes:
    """UTF-8 with no byte-order mark, and with LF for every kind of line end."""
    if encoding != "utf-8":
        try:
            data = data.decode(encoding, "replace").encode(errors="replace")
        except UnicodeError:
            raise ValueError(f"it is not {encoding} text: check --encoding") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    data = data.rstrip(b"\0\x1a") or data
    if not data.isascii() and any(start in data for start in _OTHER_DIGIT_STARTS):
        data = data.decode(errors="replace").translate(OTHER_DIGITS).encode()
    for line_end in (b"\r\n", b"\r\n", b"\r"):  # twice, for the CR CR LF that Python can write on Windows
        if b"\r" in data:
            data = data.replace(line_end, b"\n")
    return data


def refuse_before_decoding(data: bytes, encoding: str) -> None:
    """Decoding a large file takes seconds, which one that is plainly no table should not cost."""
    if len(data) > LARGEST_DOCUMENT:
        refuse_other_content(to_utf8(data[:_HEAD], encoding) + b".")
        refuse_long_lines(data)


def refuse_other_content(text: bytes) -> None:
    head = text[:_HEAD].lstrip()
    if not head and not text.strip():
        raise NoRows("it is empty: download or export it again", has_header=False)
    if head.startswith(b"%PDF"):
        raise ValueError("it is a PDF document, not a table: export the prices as CSV")
    if _CONTROLS.search(head):
        raise ValueError("it is a binary file, not a table: give CSV, JSON Lines, .xlsx or Parquet")
    if head.startswith(b"<") and _HTML.search(head):
        title = ""
        with suppress(IndexError):
            title = f" ({quoted(re.findall(rb'(?i)<title>([^<]+)', head)[0].decode(errors='replace'))})"
        raise ValueError(
            f"it is an HTML page{title}, not a table: the download probably failed, so repeat it"
        )
    if head.startswith(b"<?xml"):
        raise ValueError("it is an XML document, not a table: ask for CSV instead")


def refuse_long_lines(text: bytes) -> None:
    start = 0
    while len(text) - start > LONGEST_LINE:
        end = max(text.rfind(mark, start, start + LONGEST_LINE + 1) for mark in (b"\n", b"\r"))
        if end < 0:
            line = text.count(b"\n", 0, start) + 1
            raise ValueError(f"line {line:,} is too long for a table of prices (the limit is 1 MiB a line)")
        start = end + 1
