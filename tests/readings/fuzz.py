"""A coverage-guided fuzzer for the reader. Any bytes must give readings or a clear refusal.

    pip install atheris
    python -m tests.readings.fuzz CORPUS_FOLDER -max_total_time=1800

It stops at the first traceback, at an input that takes 10 s, or at 4 GB of memory, and saves that
input. Under atheris the process grows by about 3 kB for each input, so a burst shows as a jump in
its `rss`. test_damage.py runs the same check on seeded damage to the same samples.

An input's first byte picks the settings. Its second picks a container to pack the rest in, so that
changes get past an archive's checksum to the parsers behind it.
"""

import gzip
import io
import json
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

SETTINGS = [
    {},
    {"timezone": "Europe/Berlin", "unit": "MW", "stamp": "end", "date_order": "dmy"},
    {"timezone": "America/Chicago", "actual": "value", "unit": "kWh", "interval_minutes": 30},
    {"timezone": "UTC", "sum_over": "turbine", "duplicates": "last"},
    {"timezone": "+01:00", "sum_over": "T*", "recorded": "counter", "decimal": ","},
    {"timezone": "Europe/Warsaw", "recorded": "change", "missing": ("-1",), "curtailed": "3"},
    {"timezone": "UTC", "issued": "created", "lead": "1h", "where": {"psrType": "B19"}},
    {"timezone": "UTC", "time_format": "%d~%m~%Y %Hh%M", "encoding": "cp1251", "sheet": "1"},
]
_SHEET = "xl/worksheets/sheet1.xml"
_XLSX = {
    "xl/workbook.xml": '<workbook xmlns:r="r"><sheets><sheet name="a" sheetId="1" r:id="rId1"/>'
    "</sheets></workbook>",
    "xl/_rels/workbook.xml.rels": '<Relationships><Relationship Id="rId1" Type="x/worksheet" '
    'Target="worksheets/sheet1.xml"/></Relationships>',
    "_rels/.rels": '<Relationships><Relationship Id="rId1" Target="xl/workbook.xml" Type="http://'
    'schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/>'
    "</Relationships>",
}
_ODS = {
    "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
    "META-INF/manifest.xml": "<manifest:manifest/>",
}


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def opendocument(content):
    return zipped(_ODS | {"content.xml": content})


def opendocument_content(rows):
    """A row is a list of texts and numbers, or XML that is taken as it is."""

    def cell(value):
        if isinstance(value, str):
            kind = 'office:value-type="string"'
            return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    body = "".join(
        row
        if isinstance(row, str)
        else f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in rows
    )
    return (
        '<office:document-content><office:body><office:spreadsheet><table:table table:name="a">'
        f"{body}</table:table></office:spreadsheet></office:body></office:document-content>"
    )


CONTAINERS = [
    lambda data: data,
    lambda data: data,
    lambda data: zipped({"a.csv": data, "b.gz": gzip.compress(data[: len(data) // 2], mtime=0)}),
    lambda data: zipped(_XLSX | {_SHEET: data}),
    opendocument,
]


def _table(head, row, count=6):
    return "\n".join([head, *(row.format(n=n, m=n + 1) for n in range(count)), ""])


def samples():
    """Inputs that can be read, which together use every format and most shapes."""
    hours = [f"2024-10-27T0{n}:00Z" for n in range(4)]
    cells = [["timestamp", "actual_mw", "forecast_mw"], *([hour, 1.5, 2] for hour in hours)]
    plain = _table("timestamp,actual_mw,forecast_mw,Quality", "2024-06-14T0{n}:00Z,{n}.5,2,Good")
    points = "".join(
        f"<Point><position>{n}</position><quantity>3</quantity></Point>" for n in (1, 3)
    )
    market = (
        "<GL_MarketDocument><mRID>a</mRID><revisionNumber>2</revisionNumber><type>A69</type>"
        "<createdDateTime>2024-06-13T10:00:00Z</createdDateTime><TimeSeries><psrType>B19</psrType>"
        "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><curveType>A03</curveType>"
        "<Period><timeInterval><start>2024-06-14T00:00Z</start><end>2024-06-14T04:00Z</end>"
        f"</timeInterval><resolution>PT60M</resolution>{points}</Period></TimeSeries>"
        "</GL_MarketDocument>"
    )
    sheet = "".join(
        f'<row r="{line}">'
        + "".join(
            f'<c r="{column}{line}" t="str"><v>{cell}</v></c>'
            for column, cell in zip("ABC", row, strict=True)
        )
        + "</row>"
        for line, row in enumerate(cells, 1)
    )
    records = [{"time": hour, "forecast": {"mw": 1.5}} for hour in hours]
    texts = [
        (0, plain),
        (
            0,
            _table(
                "Time zone: UTC\nkWh\nFrom;To;Output", "14.06.2024 0{n}:00;14.06.2024 0{m}:00;4"
            ),
        ),
        (0, _table("time,Power,Unit,Curtailment limit (%)", "171832{n}200,-99{n},kW,{m}00")),
        (0, _table("issued,lead_hours,member,forecast_mw", "2024-06-14T00:00+02:00,{n},1,3")),
        (0, json.dumps({"runs": [{"issued": "2024-10-26T00:00Z", "values": records}]})),
        (0, json.dumps({"actual_mw": dict.fromkeys(hours, 1.5)})),
        (0, json.dumps({"columns": cells[0], "data": cells[1:]})),
        (0, market),
        (6, market),
        (1, _table("Datum;Zeit;Leistung\n;;MW", "27.10.2024;0{n}:00;1.234,{n}")),
        (1, _table("Date\tHour\tOutput", "2024-10-27\t{m}\t{n} MW") + "2024-10-27\t2A\t1\n"),
        (1, _table("Date;Hours;Output", "31/03/24;0{n} - 0{m};0")),
        (2, "Date," + ",".join(f"SP{n}" for n in range(1, 49)) + "\n2024-11-03" + ",1" * 48 + "\n"),
        (2, _table("Hour Ending,02/14/2024,02/15/2024", "{m},1,2")),
        (2, _table("Year,Month,Day,Period,value", "2024,3,10,{m},4")),
        (3, _table("turbine,time,actual_kw", "A,Mar 25 2024 {m} pm,1\nB,Mar 25 2024 {m} pm,2")),
        (4, _table("time|T1 kWh|T2 kWh", "45376,{n}|{n}|{m},5".replace("45376,", "45376,0"))),
        (5, _table("time,power_mw,flag", "2024-10-27 0{n}:1{m}:07 CEST,{n},no")),
        (7, _table("time,actual_mw", "14~06~2024 0{n}h00,{n}")),
    ]
    found = [bytes([settings, 0]) + text.encode() for settings, text in texts]
    return [
        *found,
        b"\0\0" + plain.encode("utf-16"),
        b"\0\0" + gzip.compress(plain.encode(), mtime=0),
        b"\0\0" + zipped({"x/a.zip": zipped({"a.csv": plain})}),
        b"\0\2" + (plain * 2).encode(),
        b"\0\3" + f"<worksheet><sheetData>{sheet}</sheetData></worksheet>".encode(),
        b"\0\4" + opendocument_content(cells).encode(),
    ]


def read_anything(data, folder):
    """The readings, or None for a refusal. Anything else is raised."""
    from windmesh.readings.combine.farm import examine
    from windmesh.readings.errors import ReadingsError
    from windmesh.readings.source import Source

    settings, container = data[:2].ljust(2, b"\0")
    (path := folder / "farm.csv").write_bytes(CONTAINERS[container % len(CONTAINERS)](data[2:]))
    source = Source(path, **SETTINGS[settings % len(SETTINGS)])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # an overflow would be a wrong value
            readings = examine([source], capacity_mw=5000)
    except ReadingsError as error:
        assert error.public
        return None
    series = readings.series
    assert (series.times[1:] > series.times[:-1]).all() and (abs(series.power) <= 6000).all()
    return readings


def main():
    import atheris

    with atheris.instrument_imports(include=["windmesh.readings"]):
        import windmesh.readings.combine.farm
        import windmesh.readings.formats.workbook  # noqa: F401

    (corpus := Path(sys.argv[1])).mkdir(exist_ok=True)
    for number, sample in enumerate(samples()):
        (corpus / f"sample-{number}").write_bytes(sample)
    limits = ["-timeout=10", "-rss_limit_mb=4000", "-max_len=4096"]
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup([*sys.argv, *limits], lambda data: read_anything(data, Path(folder)))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
