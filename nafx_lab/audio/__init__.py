"""Sound in and out: clips, files, alignment, test signals and examples."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["signals"])
