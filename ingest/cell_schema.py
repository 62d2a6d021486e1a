"""The contract that every source's cells meet, whichever reader made them."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..transforms.cells import COORDINATES
from .reading import Reading


def check_cells(reading: Reading) -> None:
    """Refuse cells that later steps could misread. Readers report bad rows before this."""
    import pandera.pandas as pa
    from pandera.errors import SchemaErrors

    cells, given = reading.cells, reading.conventions.kind == "table"
    keys = [*reading.by, *(name for name in COORDINATES if name in cells)]
    finite = pa.Check(np.isfinite, name="finite")
    columns = {
        name: pa.Column(
            float,
            [finite] if given else [finite, pa.Check.ge(0)],
            nullable=given or str(name).startswith("share"),
        )
        for name in cells
        if name not in keys
    }
    columns |= {name: pa.Column() for name in keys}
    columns["age_from"] = pa.Column(checks=[finite, pa.Check.ge(0)])
    ordered = pa.Check(lambda frame: frame["age_to"] >= frame["age_from"], name="ages in order")
    try:
        pa.DataFrameSchema(columns, checks=[ordered], unique=keys).validate(cells, lazy=True)
    except SchemaErrors as errors:
        cases = pd.DataFrame(errors.failure_cases).drop_duplicates(["column", "check"])
        raise InputError(
            *(
                f"The cells' {column} fail the check '{check}', with {value}. Check the values "
                f"in {', '.join(reading.rows_read)}."
                for column, check, value in cases[["column", "check", "failure_case"]].to_numpy()
            )
        ) from None
