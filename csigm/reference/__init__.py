"""The methods in plain NumPy, to read beside the paper. Nothing here imports compiled code.

Run them with ``backend="reference"``. The names in this package are not part of the public interface.
"""

__all__: list[str] = []
