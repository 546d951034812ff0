"""Dai and Kolar's analysis: fat, fiber and plasma beta-carotene, along dietary beta-carotene."""

from itertools import combinations
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from command_line import read_arguments

import vcqr

TARGETS = ["fat", "fiber"]
NUMBERS = [*TARGETS, "age", "quetelet", "calories", "alcohol", "cholesterol", "retdiet"]
FACTORS = ["sex", "smokstat", "vituse"]


def standardize(values: pd.DataFrame) -> pd.DataFrame:
    return (values - values.mean()) / values.std()


def make_design(data: pd.DataFrame) -> pd.DataFrame:
    """Standardized numbers and dummies, and the products of any two from different variables.

    With centred factors in the products, a main effect is the effect at the others' means.
    """
    dummies = pd.get_dummies(data[FACTORS].astype(str), drop_first=True, dtype=float)
    main = standardize(data[NUMBERS].join(dummies))
    products = {
        f"{a}:{b}": main[a] * main[b]
        for a, b in combinations(main, 2)
        if a.partition("_")[0] != b.partition("_")[0]
    }
    return main.join(pd.DataFrame(products))


def main() -> None:
    data, output = read_arguments(__doc__)
    X = make_design(data)
    y, index = data["betaplasma"], standardize(data[["betadiet"]])["betadiet"]
    grids: dict[str, dict[str, Any]] = {
        "quantile": {"at": [0], "quantiles": np.linspace(0.2, 0.8, 7)},
        "index": {"at": np.linspace(-1, 1.5, 11), "quantiles": 0.5},
    }
    figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
    for column, (kind, grid) in zip(axes.T, grids.items(), strict=True):
        one_step, naive = (
            vcqr.infer(X, y, index, TARGETS, method=method, bandwidth="rule_of_thumb", **grid)
            for method in ("one_step", "naive")
        )
        print(one_step.summary(), naive.summary(), sep="\n\n", end="\n\n")
        for ax, target in zip(column, TARGETS, strict=True):
            compare = {"default": one_step, "naive": naive}
            one_step.plot(kind, target=target, compare=compare, band=False, ax=ax)
            ax.set_ylabel(f"Effect of one SD of {target}")
            if kind == "index":
                ax.set_xlabel("Dietary beta-carotene, in SDs from its mean")
    figure.savefig(output / "plasma.png", dpi=80)


if __name__ == "__main__":
    main()
