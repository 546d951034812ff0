"""Windows of rows around a point, and the fits in them. Inference and prediction share these."""
