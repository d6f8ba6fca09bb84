"""A hash of a case's values, which a new optional table, column or parameter changes only where it is used."""

import hashlib
import json
from typing import Any

import pandas as pd

from carechain.io.reading.contents import Contents
from carechain.io.schema import ON_FORM, Field, Schema


def fingerprint(schema: Schema, case: Contents) -> str:
    always = schema.always_hashed.split()
    values = {
        field.name: case.parameters[field.name]
        for field in schema.parameters
        if field not in ON_FORM and (field.name in always or is_used(field, [case.parameters[field.name]]))
    }
    content = {}
    for table in schema.tables:
        frame = case.tables[table.name]
        if len(frame) or not table.optional or table.name in always:
            optional = [f for f in table.columns if f.optional and f"{table.name}.{f.name}" not in always]
            unused = [field.name for field in optional if not is_used(field, frame[field.name].unique())]
            content[table.name] = frame.drop(columns=unused).to_csv(lineterminator="\n")
    dates = [repr(case.calendar)] if case.calendar else []
    text = json.dumps([schema.study, values, content, *dates], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def is_used(field: Field, values: Any) -> bool:
    return not field.optional or any(not pd.isna(value) and value != field.default for value in values)
