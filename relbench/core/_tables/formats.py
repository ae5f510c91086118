"""Telling a file's format from its first bytes, so that one which is no table is named as such."""

from __future__ import annotations

import io
import re
import zipfile
from typing import NamedTuple

from relbench.core._errors import InputError
from relbench.core._files import marked_encoding


class Format(NamedTuple):
    """A format that is not read as a table, and what to do with such a file."""

    name: str
    advice: str = "export the table as CSV or xlsx"


GRAPHML = Format("a GraphML network", "the study network reads it")
GML = Format("a GML network", "the study network reads it")
SNDLIB = Format("an SNDlib network", "the study network reads it")
OPEN_PSA = Format("an Open-PSA model", "the study fault_tree reads it")
PRISM = Format("a PRISM transition file", "the study markov_model reads it")
TOML = Format("a TOML file", "the study system_model reads model files")

_PRISM_MODEL = Format("a PRISM model", "export its transitions with -exporttrans")
_PRISM_COMPANION = Format("a part of a PRISM export", "give the .tra file beside it")

_SAVE_AS = "save it as xlsx or CSV"
_UNPACK = "unpack it, and give the CSV or xlsx file inside"
_THROUGH_PANDAS = "export it as CSV, or load it with pandas and pass the DataFrame"
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": Format("an old (.xls) or encrypted Excel file", _SAVE_AS),
    rb"%PDF-": Format("a PDF document"),
    rb"PAR1[\x00-\x1f]": Format("a Parquet file", _THROUGH_PANDAS),
    rb"ARROW1\0|FEA1\0": Format("an Arrow or Feather file", _THROUGH_PANDAS),
    rb"\x89HDF": Format("an HDF5 file", _THROUGH_PANDAS),
    rb"SQLite format 3\0": Format("an SQLite database", _THROUGH_PANDAS),
    rb"\0\x01\0\0Standard (Jet|ACE)": Format("an Access database"),
    rb"\x93NUMPY": Format("a NumPy file", _THROUGH_PANDAS),
    rb"\x80[\x02-\x05]": Format("a Python pickle"),
    rb"MATLAB \d\.\d MAT": Format("a MATLAB file"),
    rb"\$FL[23]@": Format("an SPSS file", _THROUGH_PANDAS),
    rb"<stata_dta>": Format("a Stata file", _THROUGH_PANDAS),
    rb"RD[XA][23]\n": Format("an R data file"),
    rb"\x1f\x8b": Format("a gzip archive", _UNPACK),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": Format("an archive", _UNPACK),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0": Format("an image"),
    rb"\{\\rtf": Format("an RTF document"),
}
_ARCHIVED = {
    "xl/workbook.bin": Format("a binary Excel workbook (.xlsb)", _SAVE_AS),
    "content.xml": Format("an OpenDocument file (.ods)", _SAVE_AS),
    "word/document.xml": Format("a Word document"),
    "ppt/presentation.xml": Format("a PowerPoint presentation"),
    "Index/Document.iwa": Format("a Numbers document", _SAVE_AS),
}
_MARKUP = {
    r"(<[?!].*)?<graphml\b": GRAPHML,
    r"\W*\?SNDlib native format|<.*<networkStructure\b": SNDLIB,
    r"(<[?!].*)?<opsa-mef\b": OPEN_PSA,
    r"(<[?!].*)?<(!doctype html|html|table)\b": Format("an HTML page", _SAVE_AS),
    r"<\?xml\b|<[\w:.-]+(\s+[\w:.-]+=[^>]*)?>\s*<": Format("an XML document"),
    r'\{\s*"[^"\n]*"\s*:|\[\s*(\{\s*"|\[\s*["\d-])': Format("JSON", _THROUGH_PANDAS),
    r"(creator [^\n]*\s+)?(version [^\n]*\s+)?graph\s+\[\s": GML,
    r"(strict\s+)?(di)?graph\s+(\S+\s*)?\{": Format("a Graphviz graph"),
    r"\*(network [^\n]*\s+\*)?vertices\s+\d": Format("a Pajek network", "export it as GraphML"),
    r"version https://git-lfs": Format("a Git LFS pointer", "fetch the file that it stands for"),
}
_SUFFIXES = {
    ".toml": TOML,
    ".tra": PRISM,
    **dict.fromkeys((".sm", ".pm", ".nm", ".prism"), _PRISM_MODEL),
    **dict.fromkeys((".sta", ".lab", ".srew", ".trew"), _PRISM_COMPANION),
    ".gml": GML,
    ".jmp": Format("a JMP table"),
    **dict.fromkeys((".mtw", ".mpj"), Format("a Minitab file")),
    ".yaml": Format("a YAML file"),
    ".yml": Format("a YAML file"),
    ".sas7bdat": Format("a SAS file", _THROUGH_PANDAS),
}


def is_zip(raw: bytes) -> bool:
    """Whether this is a zip archive, as every xlsx workbook is."""
    return raw.startswith(b"PK\x03\x04")


def other_format(raw: bytes, name: str) -> Format | None:
    """The file's format, if it is plainly neither delimited text nor an xlsx workbook."""
    if is_zip(raw):
        return _archive_format(raw)
    head = raw[:4000]
    for signature, found in _SIGNATURES.items():
        if re.match(signature, head):
            return found

    text = head.decode(marked_encoding(raw) or "utf-8", errors="replace").lstrip()
    for pattern, found in _MARKUP.items():
        if re.match(pattern, text, re.IGNORECASE | re.DOTALL):
            return found
    return next((found for end, found in _SUFFIXES.items() if name.lower().endswith(end)), None)


def _archive_format(raw: bytes) -> Format | None:
    try:
        members = set(zipfile.ZipFile(io.BytesIO(raw)).namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return None  # the reader of workbooks says that it is damaged
    for member, found in _ARCHIVED.items():
        if member in members:
            return found
    return None if "[Content_Types].xml" in members else Format("a zip archive", _UNPACK)


def require_table_format(raw: bytes, name: str) -> None:
    """Refuse a file that is no table, naming its format."""
    if found := other_format(raw, name):
        raise InputError(
            f"this is {found.name}, a format that is not supported for tables; {found.advice}"
        )
