"""`python -m furnace_gym.cli`."""

from furnace_gym.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
