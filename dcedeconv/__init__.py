"""Maps of tissue blood flow from DCE-MRI, by Laguerre deconvolution.

The public names are declared in __init__.pyi. Each is imported when it is first used, so that
`dcedeconv --help` loads no numerical library.
"""

import logging

import lazy_loader

__version__ = "0.8.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

logging.getLogger(__name__).addHandler(logging.NullHandler())
