"""Figures. Each takes ``ax=`` (or makes its own), labels its units, and returns the axes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
