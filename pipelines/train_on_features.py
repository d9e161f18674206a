"""Trains a model out of core on a store's features, and compares it with one on the raw data.

    python pipelines/train_on_features.py online_retail.parquet

The model predicts, from the products that a customer bought before September 2011, whether the
customer orders again. The script sees the raw rows only to make the stores and the comparison.
"""

import functools
import sys
import tempfile
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import roc_auc_score

from dpset_beam import Plan, encode_table

Batches = Callable[..., Iterable[tuple[np.ndarray, np.ndarray]]]


def trained_auc(batches: Batches, returns: pd.Series) -> float:
    """Trains on half of the customers, and returns the area under the ROC curve of the others."""
    model = SGDClassifier("log_loss", alpha=1, average=True, random_state=0)
    for _ in range(3):
        for users, matrix in batches(users=returns.index[::2]):
            model.partial_fit(matrix, returns[users], classes=[False, True])
    tested = [
        pd.Series(model.decision_function(matrix), users)
        for users, matrix in batches(users=returns.index[1::2])
    ]
    scores = pd.concat(tested)
    return float(roc_auc_score(returns[scores.index], scores))


def main(path: str) -> dict[str, float]:
    orders = pd.read_parquet(path).dropna(subset=["CustomerID", "Description"])
    orders["user"] = orders["CustomerID"].astype(int).astype(str)
    orders["item"] = orders["Description"].str.strip()
    is_early = orders["InvoiceDate"] < "2011-09-01"
    early = orders.loc[is_early, ["user", "item"]]
    raw = pd.crosstab(early["user"], early["item"]) > 0
    returns = pd.Series(raw.index.isin(orders.loc[~is_early, "user"]), raw.index)
    products = raw.columns  # In real use, this is the shop's public catalogue.

    quality = {"raw data": trained_auc(lambda users: [(users, raw.loc[users].to_numpy())], returns)}
    for epsilon in 1, 3, 5:
        with (
            tempfile.TemporaryDirectory() as folder,
            encode_table(early, Plan(epsilon), f"{folder}/store") as store,
        ):
            batches = functools.partial(store.feature_batches, products, batch_size=256)
            quality[f"ε = {epsilon}"] = trained_auc(batches, returns)
    return quality


if __name__ == "__main__":
    for name, auc in main(sys.argv[1]).items():
        print(f"{name}: AUC {auc:.3f}")
