"""The operations that known functions consist of. Each is defined once, for every use."""

# Pickles of earlier releases name these classes by one module, which this one stands in for.
from .affine import Affine
from .binary import Product
from .elementary import Elementary
from .jumps import Floor

__all__ = ["Affine", "Elementary", "Floor", "Product"]
