"""A result as figures, as tables and as one HTML page."""

from ..errors import InputError

try:
    import jinja2  # noqa: F401
    import matplotlib  # noqa: F401
except ImportError as error:
    message = f"drawing needs {error.name}; install it with `pip install matplotlib jinja2`"
    raise InputError(message) from None
