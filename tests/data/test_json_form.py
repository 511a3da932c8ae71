"""One declaration gives a record's JSON and the schema of that JSON."""

from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from jsonschema import Draft202012Validator

from windmesh.data.json_form import Size, Time, json_type, says, to_json


@dataclass(frozen=True)
class Gust:
    start: Annotated[Time, says("Its start.", key="timestamp")]
    mw: Size | None

    @property
    def doubled_mw(self) -> Annotated[float, says("Twice as much.")]:
        return 2 * (self.mw or 0)

    @property
    def private(self) -> int:
        return 0


@dataclass(frozen=True)
class Storm:
    gusts: tuple[Gust, ...]
    end: Time | None = None


def test_the_json_and_its_schema_follow_from_the_declaration():
    document = to_json(Storm((Gust(3600, np.float64(2)), Gust(0, None))))
    assert msgspec.json.decode(msgspec.json.encode(document)) == {
        "gusts": [
            {"timestamp": "1970-01-01T01:00:00Z", "mw": 2.0, "doubled_mw": 4.0},
            {"timestamp": "1970-01-01T00:00:00Z", "mw": None, "doubled_mw": 0.0},
        ],
        "end": None,
    }
    schema = msgspec.json.schema(json_type(Storm))
    keys = schema["$defs"]["Gust"]["properties"]
    assert keys["timestamp"] == {
        "type": "string",
        "format": "date-time",
        "description": "Its start.",
    }
    assert Draft202012Validator(schema).is_valid(document)
    assert not Draft202012Validator(schema).is_valid(to_json(Storm((Gust(0, -1.0),))))
