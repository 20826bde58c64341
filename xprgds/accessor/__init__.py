"""The `.prgds` accessors. Importing xprgds registers them; the work is imported when first used."""

from ._counts import CountsAccessor
from ._posterior import PosteriorAccessor

__all__ = ["CountsAccessor", "PosteriorAccessor"]
