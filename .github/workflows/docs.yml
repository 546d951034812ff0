name: Manual

on: [push, pull_request]

permissions:
  contents: read

jobs:
  site:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
      - run: pip install . -r .ci/docs.txt
      - run: sphinx-build -W . ../site
        working-directory: docs
      - uses: actions/upload-artifact@v7
        with:
          name: site
          path: site
