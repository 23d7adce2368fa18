"""One message for a library of the `view` extra that is not installed."""

from importlib import import_module

from testbed.errors import IsacError


def require_view_extra(module: str, purpose: str) -> None:
    try:
        import_module(module)
    except ImportError as error:
        raise IsacError(
            f"{purpose} needs {module}, which cannot be imported ({error}). "
            'In the project\'s folder, run: pip install ".[view]"'
        ) from error
