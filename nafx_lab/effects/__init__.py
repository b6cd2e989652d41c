"""One kind of effect, whatever made it, and the file that holds it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["classic"])
