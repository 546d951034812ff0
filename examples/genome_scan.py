"""A scan of a simulated PLINK file for effects on a trait's level, trend with age and spread."""

import numpy as np
import pandas as pd
from bed_reader import to_bed
from command_line import read_output

import vcqr

PEOPLE, VARIANTS = 4000, 3000


def main() -> None:
    output, rng = read_output(__doc__), np.random.default_rng(0)
    ancestry, age = rng.beta(0.5, 0.5, PEOPLE), rng.uniform(20, 80, PEOPLE)
    first, second = rng.uniform(0.1, 0.5, (2, VARIANTS))
    calls = rng.binomial(2, first + np.outer(ancestry, second - first)).astype(np.int8)
    level, trend, spread = calls[:, [500, 1500, 2500]].T
    trait = ancestry + 0.3 * level + (age - 50) / 60 * trend
    trait += np.exp(0.25 * spread) * rng.standard_normal(PEOPLE)

    calls[rng.random(calls.shape) < 0.02] = -127
    ids, positions = [f"person{k}" for k in range(PEOPLE)], np.arange(VARIANTS)
    labels = {"iid": ids, "sid": [f"rs{j}" for j in positions], "chromosome": 1 + positions // 1000}
    to_bed(output / "cohort.bed", calls, labels | {"bp_position": 5000 * (1 + positions % 1000)})

    # Not everyone has the trait, and the table is in an order of its own.
    people = pd.DataFrame({"trait": trait, "age": age, "ancestry": ancestry}, ids)
    people = people.sample(frac=0.95, random_state=0)
    found = vcqr.scan(output / "cohort.bed", "trait", "age", people)
    print(found.summary(), end="\n\n")
    found.plot().figure.savefig(output / "manhattan.png")
    found.plot(kind="qq").figure.savefig(output / "qq.png")

    hits = found.to_frame().query("p_value < 5e-8")["name"]
    print("Hits:", *hits)
    found.infer(hits, quantiles=[0.1, 0.9]).plot().figure.savefig(output / "hits.png")


if __name__ == "__main__":
    main()
