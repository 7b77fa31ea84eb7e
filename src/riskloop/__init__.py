"""Epidemic models in which people react to the epidemic.

The names in `__all__`, listed in `__init__.pyi`, are the public interface; every module beneath is private.
Each is imported when it is first used, so that the command line starts at once.
"""

import lazy_loader

from riskloop._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
