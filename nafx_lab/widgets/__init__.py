"""Notebook widgets: thin views of the library, with their state in traits."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
