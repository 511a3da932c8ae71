"""From a record to the lines of a file, with each setting under a comment on what it means."""

from collections.abc import Mapping
from textwrap import wrap

from windmesh.settings.schema import as_table, declarations, read_values
from windmesh.settings.toml import toml_value

_WIDTH = 100


def commented(
    schema: type,
    record: object,
    *,
    implied: Mapping[str, object] | None = None,
    examples: Mapping[str, object] | None = None,
) -> list[str]:
    """The settings that stand above a file's first table.

    A setting that has its default is offered as a comment if it has an example, and left out if
    there is nothing to write.

    implied: by key, the defaults that the file's version has in place of the schema's.
    examples: by key, those that suit this record better than the schema's.
    """
    implied, examples = implied or {}, examples or {}
    defaults, table = read_values(schema, implied), as_table(schema, record)
    lines = []
    for key, declared in declarations(schema).items():
        meaning, example = declared.setting.meaning, examples.get(key, declared.setting.example)
        if key in implied:
            example = implied[key]
            meaning += f" The default is {toml_value(example)}."
        default = defaults.get(declared.attribute, declared.default)
        if example is not None and getattr(record, declared.attribute) == default:
            line = f"# {key} = {toml_value(example)}"
        elif table[key] not in (None, (), []):
            line = f"{key} = {toml_value(table[key])}"
        else:
            continue
        lines += ["", *wrap(meaning, _WIDTH, initial_indent="# ", subsequent_indent="# "), line]
    return lines


def stated(schema: type, record: object) -> dict[str, object]:
    """The settings that differ from their defaults, by key, as the file has them."""
    table = as_table(schema, record)
    return {
        key: table[key]
        for key, declared in declarations(schema).items()
        if getattr(record, declared.attribute) != declared.default
    }
