"""The package's version. pyproject.toml reads it here, and every saved effect carries it."""

__version__ = "0.3.0"
