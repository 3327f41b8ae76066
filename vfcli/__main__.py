"""The entry point. It is this small so that Ctrl-C is handled from the first moment."""

import gc
import os
import sys
import warnings

from vfcli.support import cores, interrupt, streams


def main() -> None:
    interrupt.listen()
    streams.stand_in_for_closed_streams()
    cores.claim()
    # NumPy's warnings mean nothing to a user. The tests ask for them, and so may a developer. Workers inherit this.
    if not sys.warnoptions:
        warnings.simplefilter("ignore", RuntimeWarning)
        os.environ["PYTHONWARNINGS"] = "ignore::RuntimeWarning"
    # Imports make many objects and no garbage. Looking through them again and again would take a fifth of a short run.
    gc.set_threshold(200_000)
    try:
        from vfcli.cli.main import make_app

        # Commands guard their own output. This guards the help and the version.
        with streams.writing_to(errors=False):
            try:
                make_app("".join(sys.argv[1:2]))(prog_name="vfit")
            finally:
                sys.stdout.flush()
    except streams.StdoutError as error:
        _end(str(error), error.exit_code)
    except (KeyboardInterrupt, SystemExit) as end:
        if isinstance(end, SystemExit) and end.code != interrupt.INTERRUPTED:
            raise
        _end("interrupted; no partial file was left", interrupt.INTERRUPTED)
    finally:
        # The interpreter would look through them once more as it ends.
        gc.freeze()


def _end(message: str, code: int) -> None:
    with streams.writing_to(errors=True):
        print(f"error: {message}", file=sys.stderr, flush=True)
    sys.exit(code)


if __name__ == "__main__":
    main()
