"""``python -m stressbench``."""

from stressbench.bench.cli.app import main

if __name__ == "__main__":
    main()
