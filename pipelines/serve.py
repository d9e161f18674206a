"""Answers GET /contains?user=U&item=I from a store, which other jobs may change meanwhile.

DPSET_STORE=store DPSET_KEY_FILE=master.key python serve.py [--port 8000] [--workers 4]

For a timeline, set DPSET_LAST=13, or DPSET_START and DPSET_END.

It replies with status 503 while the store cannot be read, or while its manifest has not been read
for DPSET_MAX_STALE_SECONDS, if that is set.

It needs `pip install fastapi uvicorn`. It has no login: whoever can reach it can query, key or no
key. So it binds to loopback; put your own access control in front of it.
"""

import argparse
import os
import re
import sys
from pathlib import Path

import uvicorn
from fastapi import FastAPI, HTTPException

from dpset_beam import DpsetError, InputError, Store, Timeline

SETTINGS = {"last": int, "start": str, "end": str, "max_stale_seconds": float}


def open_store() -> Store | Timeline:
    given = {
        name: kind(text)
        for name, kind in SETTINGS.items()
        if (text := os.environ.get(f"DPSET_{name.upper()}")) is not None
    }
    reader = Timeline if given.keys() & {"last", "start", "end"} else Store
    store = reader(os.environ["DPSET_STORE"], key=os.environ.get("DPSET_KEY_FILE"), **given)
    store.contains("anyone", "anything")  # So that a missing key stops the start.
    return store


def create_app() -> FastAPI:
    app, store = FastAPI(), open_store()

    # Not `async`: the first query of a partition loads it, which must not hold up the others.
    @app.get("/contains")
    def contains(user: str, item: str) -> dict[str, bool | None]:
        try:
            return {"member": store.contains(user, item)}
        except InputError as error:
            raise HTTPException(422, str(error)) from None
        except (DpsetError, OSError) as error:
            print(error, file=sys.stderr)
            raise HTTPException(503, "the store cannot be read") from None

    return app


def _variable(option: re.Match[str]) -> str:
    """Returns the variable that sets an argument which an error names."""
    return "DPSET_KEY_FILE" if option[1] == "key" else f"DPSET_{option[1].upper()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    if not os.environ.get("DPSET_STORE"):
        parser.error("set DPSET_STORE to the store's path")
    try:
        open_store()  # Fails and compiles once, where workers would be restarted for ever.
    except (ValueError, OSError) as error:
        parser.error(re.sub(r"`(\w+)=`", _variable, str(error)))
    uvicorn.run(
        "serve:create_app",
        factory=True,
        app_dir=str(Path(__file__).parent),
        host="127.0.0.1",
        port=args.port,
        workers=args.workers,
        timeout_worker_healthcheck=120,  # On a busy machine, a start can look like a hang.
        access_log=False,  # It would list users and items.
    )


if __name__ == "__main__":
    main()
