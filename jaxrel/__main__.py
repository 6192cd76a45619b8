"""``python -m jaxrel``."""

from jaxrel.app.commands import main

if __name__ == "__main__":
    main()
