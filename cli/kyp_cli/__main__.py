"""``python -m kyp_cli`` is ``kyp``."""

from . import main

if __name__ == "__main__":
    main(prog_name="kyp")
