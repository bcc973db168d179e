"""Files that fnarx does not read, each named with the way on."""

import re

from fnarx_cli.errors import InputError

OCTAVE = "is in a format of Octave's own. Save it there as a MAT file: save -v7 FILE"
_STRONG_MOTION = "Download it as a V2 or a PEER record, or write its acceleration as CSV with gmprocess."
_FORMATS = {
    rb"\x1f\x8b": "is compressed with gzip. Unpack it, or pipe it in: gunzip -c FILE | fnarx ... -",
    rb"\xd0\xcf\x11\xe0": "is an old or a locked Excel workbook. Save it as .xlsx without a password, or as CSV.",
    rb"CDF[\0-\x05]": "is NetCDF-3. Convert it to NetCDF-4: nccopy -k nc4 OLD NEW",
    rb"Octave-1-": OCTAVE,
    rb"\x89HDF": "is cut off. Copy or write it again.",
    rb"MATLAB (5\.0|7\.3) MAT": "is a damaged or cut-off MAT file. Copy or save it again.",
    rb"version https://git-lfs": "only points to a file in Git LFS. Fetch that with: git lfs pull",
    rb"TDSm": "is a TDMS file of National Instruments. Export it as CSV, or as HDF5 with the package npTDMS.",
    rb"(MDF     |UnFinMF )": "is in ASAM's MDF format. Export it as CSV or Parquet with the package asammdf.",
    rb"ARROW1|FEA1": "is an Arrow or Feather file. Save it as Parquet.",
    rb"RIFF....WAVE": "is a WAV file. Save its samples with their step as CSV, or as NumPy arrays.",
    rb"\d{6}[DRQM][ \0]": "is a miniSEED record. Correct it for its instrument, and write it as CSV with ObsPy.",
    rb"#1\s+char Aclass": "is a Modelica tool's file in text. Let it write binary results, or export them as CSV.",
    rb"Title:.*\nDate:.*\nPlotname:|T\0i\0t\0l\0e\0:\0 \0\*": "is SPICE's raw format. Export it as text.",
    rb".*\(Format v\d\d\.\d\d with": f"is in the COSMOS format. {_STRONG_MOTION}",
    rb"(?i)\s*uncorrected accelerogram data": f"is CESMD's uncorrected format, V1. {_STRONG_MOTION}",
    rb"[0-5] (UNKNOWN|(UN)?CORRECTED ACCELEROGRAM|VELOCITY|DISPLACEMENT|RESPONSE SPECTRA) *\r?\n": (
        f"is in the SMC format of the USGS. {_STRONG_MOTION}"
    ),
}
_STARTS = {re.compile(start): advice for start, advice in _FORMATS.items()}


def refuse_foreign(head: bytes, source: str) -> None:
    for start, advice in _STARTS.items():
        if start.match(head):
            raise InputError(f"{source} {advice}")
