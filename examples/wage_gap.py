"""The gender gap in log hourly wages along experience, in the 2012 Current Population Survey."""

import numpy as np
from command_line import read_arguments

import vcqr

# Marital status, education and region; the references are married, some college and north-east.
CONTROLS = "widowed divorced separated nevermarried hsd08 hsd911 hsg cg ad mw so we"


def main() -> None:
    data, output = read_arguments(__doc__)
    result = vcqr.infer(
        data.rename(columns={"exp1": "experience"}),
        index="experience",
        formula=f"lnw ~ female + ({' + '.join(CONTROLS.split())})**2",
        targets="female",
        at=np.arange(2, 35, 2),
        quantiles=[0.1, 0.5, 0.9],
        weights="weight",
    )
    print(result.summary(), end="\n\n")
    for hypothesis in ("constant", "equal_quantiles"):
        print(f"Test of {hypothesis!r}: p = {result.curve_test(hypothesis).p_value[0]:.2g}")

    figure = result.plot(band=True).figure
    for ax in figure.axes:
        ax.set_xlabel("Years of experience")
    figure.axes[0].set_ylabel("Effect of being female\non the log wage")
    figure.suptitle("The gender wage gap in the United States, 2012")
    figure.savefig(output / "wage_gap.png")


if __name__ == "__main__":
    main()
