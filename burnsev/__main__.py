"""The entry point of `python -m burnsev`."""

from burnsev.cli import main

if __name__ == "__main__":
    main()
