"""Named public data sets, published figures and synthetic examples.

Public files are fetched once into the user's cache. If `BAYES_OC_DATA` names a folder, they are
read from there instead and nothing is downloaded.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
