"""``python -m itecausal``, the same as the command ``itecausal``."""

from itecausal.cli import main

if __name__ == "__main__":
    main()
