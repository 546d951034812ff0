"""Predict each target from all the rows, flexibly, so that a fit can keep that as one more control.

This is Robinson's partialling out, or for a treatment, adjustment for its propensity score. The
outcome plays no part, so given the covariates the control is a fixed column like any other.
"""
