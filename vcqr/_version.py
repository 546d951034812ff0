__version__ = "0.2.0"  # The build reads this line too.
