"""Estimate an effect that changes along an index, with 200 covariates, on simulated data."""

import vcqr


def main() -> None:
    data = vcqr.datasets.make_confounded(n=2000, p=200, random_state=0)
    points = [0.1, 0.3, 0.5, 0.7, 0.9]
    result = vcqr.infer(data.X, data.y, data.index, targets=[0], at=points, quantiles=0.5)

    # Results have the axes (quantile, point, target).
    estimates, intervals = result.estimate[0, :, 0], result.conf_int(0.95)[0, :, 0]
    print(f"Effect of x0 on the median of y: {len(data.y)} rows, {data.X.shape[1]} covariates\n")
    print("index  truth  estimate    95% interval")
    for point, truth, estimate, (lower, upper) in zip(
        points, data.coefficient(points), estimates, intervals, strict=True
    ):
        print(f"{point:5.1f}  {truth:5.2f}  {estimate:8.2f}  [{lower:5.2f}, {upper:5.2f}]")


if __name__ == "__main__":
    main()
