"""The entry point. It is this small so that it hears Ctrl-C from the first moment."""

import sys

from vfcli.support import interrupt


def main() -> None:
    interrupt.listen()
    try:
        from vfcli.cli.main import app

        app(prog_name="vfit")
    except (KeyboardInterrupt, SystemExit) as end:
        if isinstance(end, SystemExit) and end.code != interrupt.INTERRUPTED:
            raise
        print("error: interrupted; no partial file was left", file=sys.stderr)
        sys.exit(interrupt.INTERRUPTED)


if __name__ == "__main__":
    main()
