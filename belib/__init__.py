"""Bioequivalence statistics: the package behind the book.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used, so that a
command pays only for what it needs. Of the sub-packages, only ``page`` is public.
"""

import lazy_loader

from belib import moved

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
moved.install()
