"""Train a policy and compare it with the published rules. Same as `furnace-gym train`; see --help."""

import sys

from furnace_gym.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
