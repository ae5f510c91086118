"""What every topic shares. Its public names are exported by ``relbench`` itself."""

__all__: list[str] = []
