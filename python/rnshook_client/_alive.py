class KeptAlive:
    """Not a `contextmanager`, whose own generator the collector would close with the cycle."""

    def __init__(self, *objects: object) -> None:
        self._objects = objects

    def __enter__(self) -> None:
        _ALIVE.add(self)

    def __exit__(self, *_: object) -> None:
        _ALIVE.discard(self)


_ALIVE: set[KeptAlive] = set()
