"""Quantum Gibbs sampling with local circuits, simulated with tensor networks.

The names in `__init__.pyi` are the public interface, which later releases keep. The submodules are
internal. Each name is imported on first use, so that `import tngibbs` costs nothing.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
