PATH_NAMES: tuple[str, ...]
AVAILABLE_PATHS: tuple[str, ...]

def vector_path(length: int = ..., beside_python: bool = ...) -> int: ...
