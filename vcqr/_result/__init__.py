"""The result of `infer`, and what is derived from it."""
