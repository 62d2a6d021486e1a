"""Finding the rows that are alike, so that each is solved once."""

import numpy as np
import pandas as pd

from ..arrays import Array


def find_distinct_rows(*columns: Array) -> tuple[Array, Array]:
    """One row of each kind, and each row's kind. Hashing is several times quicker than sorting."""
    if (columns[0][1:] > columns[0][:-1]).all():
        return np.arange(len(columns[0])), np.arange(len(columns[0]))
    kinds, count = np.zeros(len(columns[0]), dtype=np.int64), 1
    for column in (column for column in columns if (column != column[:1]).any()):
        codes, values = pd.factorize(column, use_na_sentinel=False)
        if count > 1:
            codes, values = pd.factorize(kinds * len(values) + codes)
        kinds, count = codes, len(values)
    examples = np.zeros(min(count, len(kinds)), dtype=np.int64)
    examples[kinds] = np.arange(len(kinds))
    return examples, kinds
