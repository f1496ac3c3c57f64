"""Water-level balancing for irrigation channels: design it, and prove it in co-simulation.

The names in `__all__` are the public interface. The modules behind them are not.
"""

import lazy_loader as _lazy_loader

# Imported on first use, so that the command line starts without NumPy, SciPy and FMPy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
