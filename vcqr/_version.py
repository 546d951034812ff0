__version__ = "0.3.0"  # The build reads this line too.
