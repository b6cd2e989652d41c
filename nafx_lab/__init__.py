"""Learn, hear and build neural audio effects.

The public names are listed in ``__init__.pyi`` and load on first use, so that importing the
package does not wait for torch. Everything else is internal.
"""

import lazy_loader

from nafx_lab import output
from nafx_lab.version import __version__ as __version__

output.show_notices_calmly()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
