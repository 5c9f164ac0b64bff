"""Compartmental epidemic models in JAX: write one function, then analyse it and fit it.

The names imported here are the whole public interface. Each loads on first use.
"""

from epijax.support.runtime import configure as _configure

_configure()

import lazy_loader as _lazy  # noqa: E402

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
