"""Regional quasigeoids from gravity, a global gravity model and a terrain model.

The public names stand in __init__.pyi. Each is imported on first use, so importing the package loads no numerics.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
