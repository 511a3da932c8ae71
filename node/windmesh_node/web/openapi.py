"""The OpenAPI document of the HTTP API. The tests hold every answer against it."""

from importlib.metadata import version
from typing import Any, TypeAlias

from windmesh.model.fitted import Model
from windmesh.model.reserve import CONFIDENCE, GREATEST_CONFIDENCE, LEAST_CONFIDENCE
from windmesh.planning.day import DAY_PATTERN
from windmesh.planning.report import FLAGS, GREATEST_SEED, MOST_SERVED_SCENARIOS
from windmesh_node.web.parameters import MAX_LEVELS

Json: TypeAlias = dict[str, Any]

_NUMBER: Json = {"type": "number"}
_SIZE: Json = {"type": "number", "minimum": 0}
_SHARE: Json = {"type": "number", "minimum": 0, "maximum": 1}
_COUNT: Json = {"type": "integer", "minimum": 0}
_TEXT: Json = {"type": "string"}
_FLAG: Json = {"type": "boolean"}
_TIME: Json = {"type": "string", "format": "date-time"}


def openapi_document(model: Model | None = None) -> Json:
    """model: the one in service, whose capacity bounds a forecast."""
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "windmesh",
            "version": version("windmesh"),
            "description": "Reserves for wind farms' total forecast error. Power is in MW, time in "
            "UTC, and error = actual - forecast. Later versions may add keys to any answer.",
        },
        "servers": [{"url": "..", "description": "The node that serves this document."}],
        "paths": _paths(model),
        "components": {"schemas": _outlook_schemas() | _model_schemas() | _other_schemas()},
    }


def _paths(model: Model | None) -> Json:
    total = _NUMBER | (_within(*model.accepted_forecasts_mw) if model else {})
    forecast = _query("forecast", total, "The total forecast. Its bounds follow the model's fleet.")
    forecast["required"] = True
    fit = _query("fit", _TEXT, "An earlier model's fit_id. By default, the model in service.")
    confidence = _query(
        "confidence",
        _NUMBER | _within(LEAST_CONFIDENCE, GREATEST_CONFIDENCE) | {"default": CONFIDENCE},
        "The probability with which each reserve suffices.",
    )
    levels = _list(_NUMBER | {"exclusiveMinimum": 0, "exclusiveMaximum": 1})
    level = _query("level", levels | {"maxItems": MAX_LEVELS}, "By default, nine levels.")
    paths = _COUNT | {"maximum": MOST_SERVED_SCENARIOS}
    outlook = [
        confidence,
        _query(
            "day",
            _TEXT | {"pattern": f"^({DAY_PATTERN})$"},
            "Only this delivery day, of which the outlook must have a period.",
        ),
        _query("zone", _TEXT, "Where days and blocks count from midnight, such as Europe/Berlin."),
        _query(
            "at",
            _TEXT,
            "A past time, for the outlook that this node served then: 2027-01-04T11:00:00Z. With "
            "no offset it is in `zone`. The answer is 404 if the node keeps none of that time.",
        ),
        _query(
            "block",
            _TEXT,
            "Also give reserves in blocks such as 4h, which hold whole periods and divide a day.",
        ),
        _query("scenarios", paths, "Also give this many paths of wind's error."),
        _query("reduce", paths, "Keep this many paths, at most `scenarios`, with probabilities."),
        _query("seed", _COUNT | {"maximum": GREATEST_SEED}, "Of the paths."),
        _query("format", {"enum": ["json", "csv"]}, "By default, as the Accept header asks."),
    ]
    table = _says(
        _TEXT,
        "The scenarios if asked for, else the blocks, else the periods. Each warning is a "
        "Windmesh-Warning header, and the note on `rest` is Windmesh-Note.",
    )
    return {
        "/api/outlook": _get(
            "getOutlook",
            "The reserves of the coming periods.",
            {**_json(_ref("Outlook")), "text/csv": {"schema": table}},
            outlook,
        ),
        "/api/quantiles": _get(
            "getQuantiles",
            "The error's quantiles for one forecast.",
            _json(_ref("Quantiles")),
            [forecast, level, fit],
        ),
        "/api/reserve": _get(
            "getReserve",
            "The reserves for one forecast.",
            _json(_ref("Reserve")),
            [forecast, confidence, fit],
        ),
        "/api/model": _get("getModel", "The model file.", _json(_ref("Model")), [fit]),
        "/api/models": _get(
            "listModels",
            "The models that this node keeps, newest first.",
            _json(_object(models=_list(_ref("ModelSummary")))),
        ),
        "/api/status": _get(
            "getStatus", "The cluster as this node sees it.", _json(_ref("Status"))
        ),
        "/api/openapi.json": _get("getOpenApi", "This document.", _json({"type": "object"})),
        "/metrics": _get("getMetrics", "Prometheus metrics.", {"text/plain": {"schema": _TEXT}}),
    }


def _reserves() -> Json:
    return {
        "forecast_mw": _NUMBER,
        "up_mw": _says(_SIZE, "Covers the deficit with the confidence."),
        "down_mw": _says(_SIZE, "Covers the surplus with the confidence."),
        "expected_shortfall_mw": _says(_SIZE, "The mean deficit beyond the confidence (CVaR)."),
        "expected_unserved_mw": _says(_SIZE, "The mean deficit that up_mw leaves uncovered."),
    }


def _outlook_schemas() -> Json:
    needs = ("up_energy_mwh", "down_energy_mwh", "largest_fall_mw", "largest_rise_mw")
    alone = _says(_or_null(_SIZE), "What wind alone would need, if there is a `rest`.")
    wind = {"wind_up_mw": alone, "wind_down_mw": alone}
    return {
        "Outlook": _object(
            confidence=_SHARE,
            capacity_mw=_SIZE,
            step_seconds=_COUNT,
            fit_id=_TEXT,
            synthetic=_FLAG,
            served_by=_TEXT,
            served_at=_TIME,
            actuals_until=_says(_or_null(_TIME), "The end of the last period with an actual."),
            warnings=_says(_list(_TEXT), "Such as that it has run out, or that a farm is missing."),
            levels=_says(_list(_SHARE), "Of each period's quantiles."),
            periods=_says(_list(_ref("Period")), "Those after the last actual with a forecast."),
            missing=_says(_list(_TIME), "The coming periods with no forecast, and so no reserve."),
            recent=_list(
                _object(timestamp=_TIME, forecast_mw=_NUMBER, actual_mw=_NUMBER, coverage=_SHARE)
            ),
            warning_codes=_says(_list(_TEXT), "The kinds of warning that it has."),
            late=_says(
                _list(_object(name=_TEXT, capacity_mw=_SIZE, cause=_TEXT)),
                "The farms that give nothing now, or that the latest actual lacks.",
            ),
            day=_or_null(_ref("Day")),
            zone=_TEXT,
            delivery_day=_or_null(_object(date=_TEXT, start=_TIME, end=_TIME)),
            rest=_or_null(_ref("Rest")),
            blocks=_list(_ref("Block")),
            scenarios=_list(_object(probability=_SHARE, error_mw=_list(_NUMBER))),
            replayed=_says(_FLAG, "It is a past outlook, from the node's audit trail."),
            outcomes=_says(
                _list(
                    _object(timestamp=_TIME, actual_mw=_NUMBER, error_mw=_NUMBER, coverage=_SHARE)
                ),
                "What has since come in a past outlook's periods. The error is against its "
                "forecast_mw.",
            ),
            track_record=_says(
                _list(
                    _object(
                        lead_hours=_SIZE, periods=_COUNT, up=_ref("Adequacy"), down=_ref("Adequacy")
                    )
                ),
                "How this node's reserves at 99% fared in the last 30 days.",
            ),
        ),
        "Period": _object(
            timestamp=_says(_TIME, "Its start."),
            **_reserves(),
            coverage=_says(_SHARE, "The share of the capacity whose forecasts were summed."),
            flags=_list({"enum": list(FLAGS)}),
            first_forecast_mw=_says(_NUMBER, "The first total. forecast_mw is the latest."),
            forecast_issued=_says(_or_null(_TIME), "When the latest total was summed."),
            error_quantiles_mw=_says(_list(_NUMBER), "Of wind's error."),
            **wind,
        ),
        "Block": _object(
            timestamp=_TIME,
            end=_TIME,
            up_mw=_SIZE,
            down_mw=_SIZE,
            complete=_says(_FLAG, "It has all its periods, and none is scaled."),
            scaled=_says(_FLAG, "A period's forecast is scaled up from only some of the farms."),
            **wind,
        ),
        "Rest": _says(
            _object(
                past_periods=_COUNT,
                zone=_TEXT,
                outages=_list(_object(mw=_SIZE, chance=_SHARE)),
                floor_mw=_SIZE,
                note=_TEXT,
            ),
            "What the reserves cover besides wind, from the node's member file.",
        ),
        "Day": _says(
            _object(
                start=_TIME,
                end=_TIME,
                **dict.fromkeys(("chance_up", "chance_down", "chance_both"), _SHARE),
                **dict.fromkeys(needs, _object(mean=_SIZE, at_confidence=_SIZE)),
            ),
            "The delivery day, or else the first 24 coming hours, together. "
            "The chances are that reserve never runs out.",
        ),
        "Adequacy": _object(
            ran_out=_COUNT,
            ran_out_share=_SHARE,
            mean_excess_mw=_SIZE,
            mean_held_mw=_SIZE,
            fixed_mw=_says(_SIZE, "The constant reserve that would have run out as often."),
            saving=_or_null(_NUMBER),
        ),
    }


def _model_schemas() -> Json:
    origin = {"fit_id": _TEXT, "method": _TEXT, "samples": _COUNT}
    origin |= dict.fromkeys(("made_at", "start", "end"), _or_null(_TIME))
    return {
        "Quantiles": _object(
            forecast_mw=_NUMBER,
            capacity_mw=_SIZE,
            mean_error_mw=_NUMBER,
            quantiles=_list(_object(level=_SHARE, error_mw=_NUMBER, actual_mw=_NUMBER)),
            warnings=_list(_TEXT),
        ),
        "Reserve": _object(**_reserves(), confidence=_SHARE, warnings=_list(_TEXT)),
        "ModelSummary": _object(**origin, farm_count=_COUNT),
        "Model": _says(
            _object(
                **origin,
                capacity_mw=_SIZE,
                farms=_list(_TEXT),
                weights=_list(_SHARE),
                means=_list(_list(_NUMBER)),
                covariances=_list(_list(_list(_NUMBER))),
            ),
            "The main keys of the file that windmesh.load reads. docs/reference.md has all.",
        ),
    }


def _other_schemas() -> Json:
    model = _or_null(_ref("ModelSummary"))
    trouble = dict.fromkeys(("code", "cause", "remedy"), _TEXT)
    member = _object(
        name=_TEXT,
        role={"enum": ["farm", "dcc", "coordinator"]},
        up=_FLAG,
        answered=_FLAG,
        links=_list(_TEXT),
        model=model,
        problems=_list(_TEXT),
        troubles=_list(_object(**trouble)),
    )
    fit = _object(id=_TEXT, state=_TEXT, stage=_or_null(_TEXT), iteration=_COUNT, message=_TEXT)
    return {
        "Status": _says(
            _object(
                cluster=_TEXT,
                served_by=_TEXT,
                served_at=_TIME,
                leader=_or_null(_TEXT),
                fit=_or_null(fit),
                model=model,
                last_failure=_or_null(_TEXT),
                alarms=_says(
                    _list(_object(**trouble, members=_list(_TEXT))), "What a person must act on."
                ),
                members=_list(member),
            ),
            "The main keys of `windmesh status --json`. docs/reference.md has more.",
        ),
        "Error": _object(error=_says(_TEXT, "The cause and the remedy."), code=_TEXT),
    }


def _get(name: str, summary: str, content: Json, parameters: list[Json] | None = None) -> Json:
    failure = "400 for a bad parameter, 404 for what this node does not have, 503 for not yet."
    responses = {
        "200": {"description": summary, "content": content},
        "default": {"description": failure, "content": _json(_ref("Error"))},
    }
    operation = {"operationId": name, "summary": summary, "parameters": parameters or []}
    return {"get": operation | {"responses": responses}}


def _query(name: str, schema: Json, meaning: str) -> Json:
    return {"name": name, "in": "query", "description": meaning, "schema": schema}


def _json(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}


def _object(**properties: Json) -> Json:
    return {"type": "object", "required": list(properties), "properties": properties}


def _list(item: Json) -> Json:
    return {"type": "array", "items": item}


def _within(least: float, greatest: float) -> Json:
    return {"minimum": least, "maximum": greatest}


def _or_null(schema: Json) -> Json:
    return {"anyOf": [schema, {"type": "null"}]}


def _ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _says(schema: Json, meaning: str) -> Json:
    return schema | {"description": meaning}
