"""The arguments that the real-data examples share."""

import argparse
from pathlib import Path

import pandas as pd


def read_arguments(description: str | None) -> tuple[pd.DataFrame, Path]:
    """Return the data and the folder for the plots."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("path", type=Path, help="the CSV file; see docs/examples.md")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for the plots")
    arguments = parser.parse_args()
    if not arguments.path.is_file():
        parser.error(f"there is no file {arguments.path}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    return pd.read_csv(arguments.path), arguments.output
